# Image stacks: a small signal on a large level, written as signed floats in the stack's units.
method: gauss-newton
output:
  format: tiff
