time: t
target: id
anchor: seen[].by
range: seen[].m
where: ['seen[].q > 50']
