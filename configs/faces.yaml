# Aligned pictures of one face under changing light, perhaps among pictures of other things:
#
#   rpca decompose faces/ -c faces
#
# low_rank/ holds each picture as the face model sees it, with shadows and occlusions lifted.
# Sort frames.csv by outlier_score to find the pictures that do not belong.

method: reaper

options:
  # Nine dimensions describe a matte object under any distant light. Fewer smooth more and let
  # fewer occlusions through. To choose from the data, run `rpca lcurve faces/ --d 25`.
  rank: 9
  # Unlike the mean, the geometric median is not dragged away by the outliers.
  center: median
  # Every picture gets an equal say, however bright it is (S-REAPER).
  spherize: true

input:
  gray: true
