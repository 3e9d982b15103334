# A camera trap's stills, timed by their EXIF dates:
#
#   rpca decompose DCIM/100RECNX -c wildlife
#
# events.csv has a row for each visit, and the report a picture of it. Add --scale 0.25 for
# stills of many megapixels.

method: scene

events:
  # An animal may be in just one picture. Leaves and grass that shift are smaller.
  min_duration: 1
  min_area: 64
  # Bursts that follow within this time are one visit.
  event_gap: 2m

output:
  write: [mask, report, events, objects]
