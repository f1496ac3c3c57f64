"""Convert an EPA SWMM model into a study.

`importing` runs the stages in order:

1. `syntax`, `model`, `shapes`, `links`, `inflows` and `rules` read the input file.
2. `route` finds the channel among the model's links.
3. `steady` and `operating_point` find its steady state, its gates and its setpoints.
4. `reaches`, `reach_fitting` and `laterals` convert it into pools and structures.
5. `tables` writes the study's files, and `review` compares the study with the model.

Throughout, "the model" is SWMM's and "the study" is pyctl's. A level is the elevation of the water
surface, as are an invert, a crest and a rim; only a depth is measured from the bed. A link's
setting is SWMM's: the fraction by which it is open, or a pump's relative flow.
"""
