"""What a site's operator has set, and whether a study meets it as far as that needs no look at the rows."""

from dataclasses import dataclass, field

from proxfed.aggregation.secure.keys import Credentials
from proxfed.client.consent.study import AskedStudy
from proxfed.config.site_policy import SitePolicy
from proxfed.errors import InputError


class NoConsent(InputError):
    """A refusal that does not depend on the rows, so the server may be told what kind it is."""

    def __init__(self, message: str, for_server: str = "it has not consented to this study") -> None:
        super().__init__(message)
        self.for_server = for_server


@dataclass(frozen=True)
class Terms:
    # The digest of the one study that is allowed.
    study: str | None = None
    policy: SitePolicy = field(default_factory=SitePolicy)
    # The operator wants to see the study, and nothing is answered.
    only_show: bool = False

    def require(self, study: AskedStudy, credentials: Credentials | None) -> None:
        policy = self.policy
        if self.study not in (None, study.digest):
            raise NoConsent("--study: the server asks for another study than the pinned one; ask its operator why")
        if (credentials or policy.secure) and not study.is_secure:
            raise NoConsent(
                f"{'--roster' if credentials else '--policy'}: the study has no secure sums; have the server set "
                "privacy.secure",
                "it takes part only with secure sums; set privacy.secure",
            )
        if study.is_secure and not (credentials or self.only_show):
            raise NoConsent(
                "--roster is missing, and the study has secure sums; pass the fingerprint that you have compared with "
                "the other sites' operators",
                "the run has secure sums, so the site must join with its own keys and --roster",
            )
        if credentials and not study.announced.get("colluders", 0) >= credentials.least_colluders:
            remedy = f"privacy.colluders to {credentials.least_colluders}"
            raise NoConsent(
                f"--colluders: the study withstands fewer; have the server set {remedy}",
                f"it wants protection from more colluders; set {remedy}",
            )
        if credentials:
            _require_large_group(study, len(credentials.group))
        if study.header_risk and (credentials or policy != SitePolicy()) and not (self.study or self.only_show):
            raise NoConsent(
                f"{study.header_risk}; check the names with --show, and pin the study with --study DIGEST",
                "it takes data.header, data.skip_rows and data.comments only once its operator has pinned the study",
            )
        if "task" in study.asked and (policy.columns or policy.counts_rows):
            raise NoConsent(
                "--policy: a task reads its own data, so its columns and rows cannot be checked; read its code, and "
                "join without those limits"
            )
        if study.is_private and policy.counts_rows and self.study is None and not self.only_show:
            raise NoConsent(
                "--policy: under differential privacy a refusal for too few rows would itself tell about them, so "
                "rows are counted only for a study that you have read; pin it with --study DIGEST"
            )


def _require_large_group(study: AskedStudy, size: int) -> None:
    """Masks hide a site only beside another honest one, whatever the server announces."""
    if study.announced["colluders"] > (most := size - (1 if study.is_private else 2)):
        problem = f"the study promises protection from more colluders, and a group of {size} withstands {most}"
        raise NoConsent(f"{problem}; ask for a larger group", f"{problem}; lower privacy.colluders")
