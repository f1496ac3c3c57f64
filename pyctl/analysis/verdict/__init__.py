"""The verdict on a design or a run: its findings, their causes and the overall grade."""
