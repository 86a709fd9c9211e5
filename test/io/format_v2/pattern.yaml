pattern: 'from (?P<anchor>\w+): (?P<range>\d+) cm'
range: {unit: cm}
rate: 10
