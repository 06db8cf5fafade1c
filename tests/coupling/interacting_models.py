"""Small models whose vesicles feel each other."""

from vesicula.model import Model

RING = {"cell": {"shape": "annulus", "radius": 4, "nucleus_radius": 1.5}, "mesh.size": 0.8}
RING["solver"] = {"tolerance": 0.01}


def ring(settings, **run):
    return Model().with_settings(RING | settings | {"run": {"seed": 1, "times": [10, 40]} | run})


def sites(count, places, off=0.05, **run):
    """So many vesicles compete for so many sites. Their chain of births and deaths is exact."""
    dock = f"0.2 * max(0, 1 - count(docked) / {places})"
    transitions = {"dock": {"from": "free", "to": "docked", "rate": dock}}
    transitions["undock"] = {"from": "docked", "to": "free", "rate": off}
    states = {"free": {"diffusion": 0.1}, "docked": {}}
    scheme = {"states": states, "transitions": transitions, "start": {"shares": {"free": 1}}}
    return ring(scheme | {"vesicles.count": count}, **run)


def signalling(**run):
    """All rates are linear in the counts, so the mean field is exact; but replicates vary."""
    transitions = {"copy": {"from": "outside", "to": "a", "rate": "0.04 * count(a)"}}
    transitions["age"] = {"from": "a", "to": "b", "rate": 0.05}
    scheme = {"states": {"a": {"diffusion": 0.1}, "b": {}}, "transitions": transitions}
    fields = {"c": {"diffusion": 0.3, "start": 1, "change": "0.01 * count(b) - 0.1 * c"}}
    more = {"start": {"shares": {"a": 1}}, "fields": fields, "vesicles.count": 40}
    return ring(scheme | more, **run)


def secreting(**run):
    states = {"a": {"diffusion": 0.1, "landscape": "0.02 * c"}, "b": {"diffusion": 0.05}}
    transitions = {"age": {"from": "a", "to": "b", "rate": "0.1 * exp(-to_nucleus)"}}
    fields = {"c": {"diffusion": 0.3, "change": "0.2 * near(b, 0.6) - 0.1 * c"}}
    scheme = {"states": states, "transitions": transitions, "start": {"shares": {"a": 1}}}
    return ring(scheme | {"fields": fields, "vesicles.count": 60}, **run)
