"""The colours that mean the same in every figure."""

RUN, AVERAGE, EXACT = "#0072B2", "#D55E00", "#222222"
