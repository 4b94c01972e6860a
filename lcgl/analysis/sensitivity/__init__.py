"""How far a study's effect depends on what was not observed."""
