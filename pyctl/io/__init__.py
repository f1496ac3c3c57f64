"""Read and write files: tables, workbooks, studies, logs and SWMM models."""
