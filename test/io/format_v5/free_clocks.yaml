time: time
anchor: anchor
target: target
arrival: {field: at, unit: ps, sync: post}
