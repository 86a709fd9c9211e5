pattern: ['^(?P<time>\S+) begin', 'ranges (?P<range>\S+) from (?P<anchor>\S+)']
range: {unit: cm, base: 16}
baud: 9600
start: ["\r", go]
poll: ask {anchor}
