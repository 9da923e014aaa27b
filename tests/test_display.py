import sphpipe
from tests.oracle import random_coefficients

C, S = random_coefficients(8, 0)


def test_names_are_escaped_in_html():
    model = sphpipe.Model.from_arrays(C, S, name="<b>x", units="<i>m")
    for html in (model._repr_html_(), sphpipe.build(model)._repr_html_()):
        assert "&lt;i&gt;m" in html
        assert "<i>" not in html
        assert "<b>" not in html
