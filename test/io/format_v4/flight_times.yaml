time: t
target: tag
reference: master
range_difference: {field: "tdoa[]", unit: ns}
