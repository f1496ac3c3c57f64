"""Export a study to other tools, as FMUs, an SSP and Modelica source."""
