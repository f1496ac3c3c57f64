"""Convert an EPA SWMM model into a study.

`importing` runs the stages in order:

1. `syntax`, `model`, `shapes`, `links`, `inflows` and `rules` read the input file.
2. `route` finds the channel among the model's links.
3. `steady` and `operating_point` find its steady state, its gates and its setpoints.
4. `reaches`, `reach_fitting` and `laterals` convert it into pools and structures.
5. `tables` writes the study's files, and `review` compares the study with the model.
"""
