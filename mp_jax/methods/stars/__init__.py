"""STARS and IE-STGCN (Xu, Wang and Gui, ECCV 2022)."""
