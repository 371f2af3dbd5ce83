"""Published time scales, by disease. docs/diseases.md has the sources in full."""

from dataclasses import dataclass

from epiarena.errors import EpiarenaError


@dataclass(frozen=True)
class Disease:
    latent_days: float
    generation_days: float
    """The mean generation time or serial interval: it ties a growth rate to R."""
    source: str

    @property
    def infectious_days(self) -> float:
        """With exponential stages, the mean generation time is the sum of the two periods."""
        return round(self.generation_days - self.latent_days, 6)


DISEASES = {
    "flu": Disease(1.6, 2.6, "Cori et al. 2012"),
    "covid-19": Disease(3.5, 6.8, "Xu et al. 2023, for Omicron"),
    "rsv": Disease(4.4, 7.5, "Lessler et al. 2009; Vink et al. 2014"),
    "measles": Disease(7.5, 11.7, "the Merck Manual; Vink et al. 2014"),
    "chickenpox": Disease(10.0, 14.0, "the Merck Manual; Vink et al. 2014"),
    "dengue": Disease(12.4, 16.0, "Chan and Johansson 2012; Aldstadt et al. 2012"),
    "cholera": Disease(1.4, 5.0, "Azman et al. 2013; Kahn et al. 2020"),
    "ebola": Disease(11.4, 15.3, "WHO Ebola Response Team 2014"),
    "mpox": Disease(9.1, 12.5, "Guzzetta et al. 2022"),
}
OTHER_NAMES = {
    "influenza": "flu",
    "covid": "covid-19",
    "covid19": "covid-19",
    "varicella": "chickenpox",
}


def known_disease(name: object) -> str:
    """Its key in `DISEASES`."""
    key = str(name).strip().lower()
    key = OTHER_NAMES.get(key, key)
    if key not in DISEASES:
        raise EpiarenaError(
            f"Unknown disease '{name}'. Choose from: {', '.join(DISEASES)}. For another, give "
            "latent_days and infectious_days under [disease] in an experiment file."
        )
    return key
