import pytest

from popray.importers.airports import airport_code


@pytest.mark.parametrize(
    ("site", "code"),
    [
        *(("FRA53", "FRA"), ("DFW55-C1", "DFW"), ("cache-bfi-kbfi7400031-BFI", "BFI"), ("edge-lis-2", "LIS")),
        *(
            ("ams1.example.com", "AMS"),
            ("los-angeles", None),
            ("web1", None),
            ("POP2", None),
            ("paris", None),
        ),
    ],
)
def test_only_a_name_that_is_a_code_stands_for_an_airport(site, code):
    assert airport_code(site) == code
