"""The verdict on a study. Only this room decides, and ``driver.decide`` makes every verdict."""
