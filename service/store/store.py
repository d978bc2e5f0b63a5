"""Everything that a process keeps, behind one object."""

from service.settings import Settings
from service.store.database import connect
from service.store.datasets import Datasets
from service.store.files import Files
from service.store.jobs import Jobs
from service.store.leases import Leases


class Store:
    """The database and the files of one deployment. Make one per process."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.engine = connect(settings)
        self.files = Files(settings)
        self.datasets = Datasets(self.engine, self.files)
        self.jobs = Jobs(self.engine, settings.lease_seconds)
        self.leases = Leases(self.engine, settings.lease_seconds, settings.max_attempts)
