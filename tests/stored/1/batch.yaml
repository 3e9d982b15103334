method: ialm
options: {tol: 1e-3}
input: {gray: true}
output: {write: [model]}
