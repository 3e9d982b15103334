# To repeat this run: rpca decompose INPUT --config config.yaml
format_version: 1
method: ialm
options:
  lam: 0.0778498944161523
  rank: null
  tol: 0.001
  max_iter: 1000
  rho: null
  gap: null
input:
  gray: true
  resize: null
  scale: null
  frames: null
  glob: null
  missing: null
  variable: null
output:
  format: png
  write:
  - model
run:
  window: 0
  seed: 0
  threads: null
  memory: null
