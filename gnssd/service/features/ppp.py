from gnssd.service.features.base import Feature


class PppSolutions(Feature):
    pass
