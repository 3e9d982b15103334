# A quick look at a long or large video: half the size, and one side-by-side mp4.
method: scene
input:
  scale: 0.5
output:
  write: [report, preview]
