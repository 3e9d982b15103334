# Fixed cameras, run often: the masks, the empty scene and a report, and no bulky stacks.
method: scene
output:
  write: [mask, model, report]
