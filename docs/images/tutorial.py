"""Draws tutorial.png. Run it in the folder where the tutorial was run."""

import io
from pathlib import Path

from PIL import Image

import glmmnet
from glmmnet.report import plots

rows = glmmnet.read_table("last_year.csv", labels=["postcode"])
review = plots.Review(glmmnet.load("runs/motor/model.glmmnet"), rows, rows["claims"])
page = Image.new("RGB", (1248, 429))
for at, figure in enumerate(
    [plots.plot_term(review, "age"), plots.plot_double_lift(plots.Comparison.of(review, "premium"))]
):
    figure.savefig(drawn := io.BytesIO(), format="png")
    page.paste(Image.open(drawn), (624 * at, 0))
page.quantize(128).save(Path(__file__).with_suffix(".png"), optimize=True)
