"""Height systems, levelling, survey networks and corrector surfaces, after Wirth (1990) and Speth (2016)."""
