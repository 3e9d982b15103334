# To repeat this run: rpca decompose INPUT --config config.yaml
format_version: 1
method: scene
options:
  rank: null
  sensitivity: 1.0
  background: null
  camera: moving
input:
  gray: false
  resize: null
  scale: null
  frames: null
  glob: null
  missing: null
  variable: null
  crop: null
  axes: null
  select: null
output:
  format: png
  write:
  - model
run:
  window: null
  seed: 0
  threads: null
  memory: null
events:
  roi: []
  ignore: []
  min_area: 0
  min_duration: null
  event_gap: null
