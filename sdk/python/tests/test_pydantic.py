from pydantic import BaseModel, Field, SecretStr, ValidationError
from pydantic_settings import BaseSettings
from server import ServerTest

from keywell.pydantic import KeywellSettingsSource


class Database(BaseModel):
    pool_size: int = 4
    password: SecretStr = SecretStr("default")


def settings_from(snapshot):
    class Settings(BaseSettings):
        db: Database
        plain: str = Field(alias="db.password")
        retries: int
        region: str = "eu"

        @classmethod
        def settings_customise_sources(cls, settings_cls, init_settings, **_):
            return init_settings, KeywellSettingsSource(settings_cls, snapshot)

    return Settings


class Pydantic(ServerTest):
    def test_keys_fill_nested_models_and_aliases(self):
        self.set_with_secret("hunter2", {"db.pool-size": 10, "RETRIES": "3", "unasked": True})
        kind = settings_from(self.client.resolve(service=self.name))
        settings = kind()
        self.assertEqual((settings.db.pool_size, settings.retries, settings.region), (10, 3, "eu"))
        self.assertEqual((settings.db.password.get_secret_value(), settings.plain), ("hunter2", "hunter2"))
        self.assertEqual(kind(retries=5).retries, 5)

    def test_a_validation_error_quotes_no_secret(self):
        self.set_with_secret("hunter2", {"db.pool-size": f"kvref://self/{self.name}"})
        with self.assertRaises(ValidationError) as caught:
            settings_from(self.client.resolve(service=self.name))()
        self.assertEqual(caught.exception.error_count(), 2)
        self.assertNotIn("hunter2", str(caught.exception))

    def test_a_withheld_secret_does_not_become_the_default(self):
        self.set_with_secret("hunter2", {"retries": 3})
        kind = settings_from(self.client_without_secrets().resolve(service=self.name))
        self.assertEqual(self.refusal(kind).code, "DENIED")
