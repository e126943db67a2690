from hypothesis import settings

from tests.servers import confine_s3_clients, faulty, moto, rclone, store

__all__ = ["faulty", "moto", "rclone", "store"]

# No test may reach a real account or the instance metadata address. S3 fixtures pass the endpoint
# of the server they start as a storage option.
confine_s3_clients()

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
