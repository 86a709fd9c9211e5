pattern: '(?P<anchor>\d)=(?P<range>\S+)'
target: {value: 7}
round: 'round (\d+)'
rate: 10
start: [wake, report]
greeting: ready
quiet: 10
