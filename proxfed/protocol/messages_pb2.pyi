from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Chunk(_message.Message):
    __slots__ = ("part", "more", "start", "kept", "kept_digest", "sender", "redial_seconds")
    PART_FIELD_NUMBER: _ClassVar[int]
    MORE_FIELD_NUMBER: _ClassVar[int]
    START_FIELD_NUMBER: _ClassVar[int]
    KEPT_FIELD_NUMBER: _ClassVar[int]
    KEPT_DIGEST_FIELD_NUMBER: _ClassVar[int]
    SENDER_FIELD_NUMBER: _ClassVar[int]
    REDIAL_SECONDS_FIELD_NUMBER: _ClassVar[int]
    part: bytes
    more: bool
    start: int
    kept: int
    kept_digest: bytes
    sender: bytes
    redial_seconds: int
    def __init__(self, part: _Optional[bytes] = ..., more: _Optional[bool] = ..., start: _Optional[int] = ..., kept: _Optional[int] = ..., kept_digest: _Optional[bytes] = ..., sender: _Optional[bytes] = ..., redial_seconds: _Optional[int] = ...) -> None: ...

class Vector(_message.Message):
    __slots__ = ("values", "singles")
    VALUES_FIELD_NUMBER: _ClassVar[int]
    SINGLES_FIELD_NUMBER: _ClassVar[int]
    values: bytes
    singles: bytes
    def __init__(self, values: _Optional[bytes] = ..., singles: _Optional[bytes] = ...) -> None: ...

class ToWorker(_message.Message):
    __slots__ = ("confirmation", "round", "evaluate", "describe", "agree", "build", "generate", "start", "finish", "save", "restore", "recentre", "ping", "open_task", "likelihood", "epoch", "census", "metric_names", "pooled", "sequence", "roster", "summed", "before", "after", "number")
    CONFIRMATION_FIELD_NUMBER: _ClassVar[int]
    ROUND_FIELD_NUMBER: _ClassVar[int]
    EVALUATE_FIELD_NUMBER: _ClassVar[int]
    DESCRIBE_FIELD_NUMBER: _ClassVar[int]
    AGREE_FIELD_NUMBER: _ClassVar[int]
    BUILD_FIELD_NUMBER: _ClassVar[int]
    GENERATE_FIELD_NUMBER: _ClassVar[int]
    START_FIELD_NUMBER: _ClassVar[int]
    FINISH_FIELD_NUMBER: _ClassVar[int]
    SAVE_FIELD_NUMBER: _ClassVar[int]
    RESTORE_FIELD_NUMBER: _ClassVar[int]
    RECENTRE_FIELD_NUMBER: _ClassVar[int]
    PING_FIELD_NUMBER: _ClassVar[int]
    OPEN_TASK_FIELD_NUMBER: _ClassVar[int]
    LIKELIHOOD_FIELD_NUMBER: _ClassVar[int]
    EPOCH_FIELD_NUMBER: _ClassVar[int]
    CENSUS_FIELD_NUMBER: _ClassVar[int]
    METRIC_NAMES_FIELD_NUMBER: _ClassVar[int]
    POOLED_FIELD_NUMBER: _ClassVar[int]
    SEQUENCE_FIELD_NUMBER: _ClassVar[int]
    ROSTER_FIELD_NUMBER: _ClassVar[int]
    SUMMED_FIELD_NUMBER: _ClassVar[int]
    BEFORE_FIELD_NUMBER: _ClassVar[int]
    AFTER_FIELD_NUMBER: _ClassVar[int]
    NUMBER_FIELD_NUMBER: _ClassVar[int]
    confirmation: Confirmation
    round: Round
    evaluate: Evaluate
    describe: Describe
    agree: Agree
    build: Build
    generate: Generate
    start: Start
    finish: Finish
    save: Save
    restore: Restore
    recentre: Vector
    ping: Empty
    open_task: OpenTask
    likelihood: Likelihood
    epoch: Epoch
    census: Empty
    metric_names: MetricNames
    pooled: Pooled
    sequence: int
    roster: Roster
    summed: bool
    before: _containers.RepeatedScalarFieldContainer[bytes]
    after: _containers.RepeatedScalarFieldContainer[bytes]
    number: int
    def __init__(self, confirmation: _Optional[_Union[Confirmation, _Mapping]] = ..., round: _Optional[_Union[Round, _Mapping]] = ..., evaluate: _Optional[_Union[Evaluate, _Mapping]] = ..., describe: _Optional[_Union[Describe, _Mapping]] = ..., agree: _Optional[_Union[Agree, _Mapping]] = ..., build: _Optional[_Union[Build, _Mapping]] = ..., generate: _Optional[_Union[Generate, _Mapping]] = ..., start: _Optional[_Union[Start, _Mapping]] = ..., finish: _Optional[_Union[Finish, _Mapping]] = ..., save: _Optional[_Union[Save, _Mapping]] = ..., restore: _Optional[_Union[Restore, _Mapping]] = ..., recentre: _Optional[_Union[Vector, _Mapping]] = ..., ping: _Optional[_Union[Empty, _Mapping]] = ..., open_task: _Optional[_Union[OpenTask, _Mapping]] = ..., likelihood: _Optional[_Union[Likelihood, _Mapping]] = ..., epoch: _Optional[_Union[Epoch, _Mapping]] = ..., census: _Optional[_Union[Empty, _Mapping]] = ..., metric_names: _Optional[_Union[MetricNames, _Mapping]] = ..., pooled: _Optional[_Union[Pooled, _Mapping]] = ..., sequence: _Optional[int] = ..., roster: _Optional[_Union[Roster, _Mapping]] = ..., summed: _Optional[bool] = ..., before: _Optional[_Iterable[bytes]] = ..., after: _Optional[_Iterable[bytes]] = ..., number: _Optional[int] = ...) -> None: ...

class ToServer(_message.Message):
    __slots__ = ("hello", "replies", "scores", "descriptions", "moments", "curvatures", "done", "failure", "saved", "restored", "likelihood_terms", "sequence", "partial", "after", "separate_bytes", "seconds_before", "nonces")
    HELLO_FIELD_NUMBER: _ClassVar[int]
    REPLIES_FIELD_NUMBER: _ClassVar[int]
    SCORES_FIELD_NUMBER: _ClassVar[int]
    DESCRIPTIONS_FIELD_NUMBER: _ClassVar[int]
    MOMENTS_FIELD_NUMBER: _ClassVar[int]
    CURVATURES_FIELD_NUMBER: _ClassVar[int]
    DONE_FIELD_NUMBER: _ClassVar[int]
    FAILURE_FIELD_NUMBER: _ClassVar[int]
    SAVED_FIELD_NUMBER: _ClassVar[int]
    RESTORED_FIELD_NUMBER: _ClassVar[int]
    LIKELIHOOD_TERMS_FIELD_NUMBER: _ClassVar[int]
    SEQUENCE_FIELD_NUMBER: _ClassVar[int]
    PARTIAL_FIELD_NUMBER: _ClassVar[int]
    AFTER_FIELD_NUMBER: _ClassVar[int]
    SEPARATE_BYTES_FIELD_NUMBER: _ClassVar[int]
    SECONDS_BEFORE_FIELD_NUMBER: _ClassVar[int]
    NONCES_FIELD_NUMBER: _ClassVar[int]
    hello: Hello
    replies: Replies
    scores: Scores
    descriptions: Descriptions
    moments: ColumnMoments
    curvatures: Curvatures
    done: Empty
    failure: Failure
    saved: Saved
    restored: Restored
    likelihood_terms: LikelihoodTerms
    sequence: int
    partial: _containers.RepeatedScalarFieldContainer[bytes]
    after: _containers.RepeatedScalarFieldContainer[bytes]
    separate_bytes: int
    seconds_before: float
    nonces: _containers.RepeatedScalarFieldContainer[bytes]
    def __init__(self, hello: _Optional[_Union[Hello, _Mapping]] = ..., replies: _Optional[_Union[Replies, _Mapping]] = ..., scores: _Optional[_Union[Scores, _Mapping]] = ..., descriptions: _Optional[_Union[Descriptions, _Mapping]] = ..., moments: _Optional[_Union[ColumnMoments, _Mapping]] = ..., curvatures: _Optional[_Union[Curvatures, _Mapping]] = ..., done: _Optional[_Union[Empty, _Mapping]] = ..., failure: _Optional[_Union[Failure, _Mapping]] = ..., saved: _Optional[_Union[Saved, _Mapping]] = ..., restored: _Optional[_Union[Restored, _Mapping]] = ..., likelihood_terms: _Optional[_Union[LikelihoodTerms, _Mapping]] = ..., sequence: _Optional[int] = ..., partial: _Optional[_Iterable[bytes]] = ..., after: _Optional[_Iterable[bytes]] = ..., separate_bytes: _Optional[int] = ..., seconds_before: _Optional[float] = ..., nonces: _Optional[_Iterable[bytes]] = ...) -> None: ...

class Empty(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class Hello(_message.Message):
    __slots__ = ("protocol", "clients", "host", "pid", "site", "incarnation", "revision")
    PROTOCOL_FIELD_NUMBER: _ClassVar[int]
    CLIENTS_FIELD_NUMBER: _ClassVar[int]
    HOST_FIELD_NUMBER: _ClassVar[int]
    PID_FIELD_NUMBER: _ClassVar[int]
    SITE_FIELD_NUMBER: _ClassVar[int]
    INCARNATION_FIELD_NUMBER: _ClassVar[int]
    REVISION_FIELD_NUMBER: _ClassVar[int]
    protocol: int
    clients: _containers.RepeatedScalarFieldContainer[int]
    host: str
    pid: int
    site: str
    incarnation: str
    revision: int
    def __init__(self, protocol: _Optional[int] = ..., clients: _Optional[_Iterable[int]] = ..., host: _Optional[str] = ..., pid: _Optional[int] = ..., site: _Optional[str] = ..., incarnation: _Optional[str] = ..., revision: _Optional[int] = ...) -> None: ...

class Roster(_message.Message):
    __slots__ = ("run", "clients", "departed", "revision", "heartbeat_seconds", "fingerprint")
    RUN_FIELD_NUMBER: _ClassVar[int]
    CLIENTS_FIELD_NUMBER: _ClassVar[int]
    DEPARTED_FIELD_NUMBER: _ClassVar[int]
    REVISION_FIELD_NUMBER: _ClassVar[int]
    HEARTBEAT_SECONDS_FIELD_NUMBER: _ClassVar[int]
    FINGERPRINT_FIELD_NUMBER: _ClassVar[int]
    run: str
    clients: _containers.RepeatedScalarFieldContainer[int]
    departed: _containers.RepeatedScalarFieldContainer[int]
    revision: int
    heartbeat_seconds: float
    fingerprint: bytes
    def __init__(self, run: _Optional[str] = ..., clients: _Optional[_Iterable[int]] = ..., departed: _Optional[_Iterable[int]] = ..., revision: _Optional[int] = ..., heartbeat_seconds: _Optional[float] = ..., fingerprint: _Optional[bytes] = ...) -> None: ...

class Epoch(_message.Message):
    __slots__ = ("nonces",)
    NONCES_FIELD_NUMBER: _ClassVar[int]
    nonces: _containers.RepeatedScalarFieldContainer[bytes]
    def __init__(self, nonces: _Optional[_Iterable[bytes]] = ...) -> None: ...

class MetricNames(_message.Message):
    __slots__ = ("known", "buckets")
    KNOWN_FIELD_NUMBER: _ClassVar[int]
    BUCKETS_FIELD_NUMBER: _ClassVar[int]
    known: _containers.RepeatedScalarFieldContainer[str]
    buckets: int
    def __init__(self, known: _Optional[_Iterable[str]] = ..., buckets: _Optional[int] = ...) -> None: ...

class Pooled(_message.Message):
    __slots__ = ("present", "mean", "spread", "rows")
    PRESENT_FIELD_NUMBER: _ClassVar[int]
    MEAN_FIELD_NUMBER: _ClassVar[int]
    SPREAD_FIELD_NUMBER: _ClassVar[int]
    ROWS_FIELD_NUMBER: _ClassVar[int]
    present: Vector
    mean: Vector
    spread: Vector
    rows: float
    def __init__(self, present: _Optional[_Union[Vector, _Mapping]] = ..., mean: _Optional[_Union[Vector, _Mapping]] = ..., spread: _Optional[_Union[Vector, _Mapping]] = ..., rows: _Optional[float] = ...) -> None: ...

class Failure(_message.Message):
    __slots__ = ("clients", "message", "bad_input")
    CLIENTS_FIELD_NUMBER: _ClassVar[int]
    MESSAGE_FIELD_NUMBER: _ClassVar[int]
    BAD_INPUT_FIELD_NUMBER: _ClassVar[int]
    clients: _containers.RepeatedScalarFieldContainer[int]
    message: str
    bad_input: bool
    def __init__(self, clients: _Optional[_Iterable[int]] = ..., message: _Optional[str] = ..., bad_input: _Optional[bool] = ...) -> None: ...

class Column(_message.Message):
    __slots__ = ("name", "position")
    NAME_FIELD_NUMBER: _ClassVar[int]
    POSITION_FIELD_NUMBER: _ClassVar[int]
    name: str
    position: int
    def __init__(self, name: _Optional[str] = ..., position: _Optional[int] = ...) -> None: ...

class Names(_message.Message):
    __slots__ = ("names",)
    NAMES_FIELD_NUMBER: _ClassVar[int]
    names: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, names: _Optional[_Iterable[str]] = ...) -> None: ...

class Labels(_message.Message):
    __slots__ = ("numbers", "texts")
    NUMBERS_FIELD_NUMBER: _ClassVar[int]
    TEXTS_FIELD_NUMBER: _ClassVar[int]
    numbers: _containers.RepeatedScalarFieldContainer[float]
    texts: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, numbers: _Optional[_Iterable[float]] = ..., texts: _Optional[_Iterable[str]] = ...) -> None: ...

class Vocabulary(_message.Message):
    __slots__ = ("column", "values")
    COLUMN_FIELD_NUMBER: _ClassVar[int]
    VALUES_FIELD_NUMBER: _ClassVar[int]
    column: int
    values: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, column: _Optional[int] = ..., values: _Optional[_Iterable[str]] = ...) -> None: ...

class Levels(_message.Message):
    __slots__ = ("column", "levels")
    COLUMN_FIELD_NUMBER: _ClassVar[int]
    LEVELS_FIELD_NUMBER: _ClassVar[int]
    column: str
    levels: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, column: _Optional[str] = ..., levels: _Optional[_Iterable[str]] = ...) -> None: ...

class Describe(_message.Message):
    __slots__ = ("seed", "loss", "test_fraction", "format", "features", "label", "columns", "drop", "missing", "plugins", "for_network", "announcement", "use", "categories", "time", "offset", "weight", "classes", "tolerant", "header", "skip_rows", "comments", "missing_marks")
    SEED_FIELD_NUMBER: _ClassVar[int]
    LOSS_FIELD_NUMBER: _ClassVar[int]
    TEST_FRACTION_FIELD_NUMBER: _ClassVar[int]
    FORMAT_FIELD_NUMBER: _ClassVar[int]
    FEATURES_FIELD_NUMBER: _ClassVar[int]
    LABEL_FIELD_NUMBER: _ClassVar[int]
    COLUMNS_FIELD_NUMBER: _ClassVar[int]
    DROP_FIELD_NUMBER: _ClassVar[int]
    MISSING_FIELD_NUMBER: _ClassVar[int]
    PLUGINS_FIELD_NUMBER: _ClassVar[int]
    FOR_NETWORK_FIELD_NUMBER: _ClassVar[int]
    ANNOUNCEMENT_FIELD_NUMBER: _ClassVar[int]
    USE_FIELD_NUMBER: _ClassVar[int]
    CATEGORIES_FIELD_NUMBER: _ClassVar[int]
    TIME_FIELD_NUMBER: _ClassVar[int]
    OFFSET_FIELD_NUMBER: _ClassVar[int]
    WEIGHT_FIELD_NUMBER: _ClassVar[int]
    CLASSES_FIELD_NUMBER: _ClassVar[int]
    TOLERANT_FIELD_NUMBER: _ClassVar[int]
    HEADER_FIELD_NUMBER: _ClassVar[int]
    SKIP_ROWS_FIELD_NUMBER: _ClassVar[int]
    COMMENTS_FIELD_NUMBER: _ClassVar[int]
    MISSING_MARKS_FIELD_NUMBER: _ClassVar[int]
    seed: int
    loss: str
    test_fraction: float
    format: str
    features: int
    label: Column
    columns: Names
    drop: _containers.RepeatedCompositeFieldContainer[Column]
    missing: str
    plugins: _containers.RepeatedScalarFieldContainer[str]
    for_network: bool
    announcement: str
    use: _containers.RepeatedScalarFieldContainer[str]
    categories: _containers.RepeatedCompositeFieldContainer[Levels]
    time: str
    offset: str
    weight: str
    classes: Labels
    tolerant: bool
    header: Column
    skip_rows: _containers.RepeatedScalarFieldContainer[str]
    comments: bool
    missing_marks: _containers.RepeatedCompositeFieldContainer[Levels]
    def __init__(self, seed: _Optional[int] = ..., loss: _Optional[str] = ..., test_fraction: _Optional[float] = ..., format: _Optional[str] = ..., features: _Optional[int] = ..., label: _Optional[_Union[Column, _Mapping]] = ..., columns: _Optional[_Union[Names, _Mapping]] = ..., drop: _Optional[_Iterable[_Union[Column, _Mapping]]] = ..., missing: _Optional[str] = ..., plugins: _Optional[_Iterable[str]] = ..., for_network: _Optional[bool] = ..., announcement: _Optional[str] = ..., use: _Optional[_Iterable[str]] = ..., categories: _Optional[_Iterable[_Union[Levels, _Mapping]]] = ..., time: _Optional[str] = ..., offset: _Optional[str] = ..., weight: _Optional[str] = ..., classes: _Optional[_Union[Labels, _Mapping]] = ..., tolerant: _Optional[bool] = ..., header: _Optional[_Union[Column, _Mapping]] = ..., skip_rows: _Optional[_Iterable[str]] = ..., comments: _Optional[bool] = ..., missing_marks: _Optional[_Iterable[_Union[Levels, _Mapping]]] = ...) -> None: ...

class Doubt(_message.Message):
    __slots__ = ("kind", "column")
    KIND_FIELD_NUMBER: _ClassVar[int]
    COLUMN_FIELD_NUMBER: _ClassVar[int]
    kind: str
    column: str
    def __init__(self, kind: _Optional[str] = ..., column: _Optional[str] = ...) -> None: ...

class Descriptions(_message.Message):
    __slots__ = ("clients",)
    class Description(_message.Message):
        __slots__ = ("rows", "origin", "sparse", "width", "names", "uses_index_zero", "label_column", "text_labels", "labels", "digest", "categories", "blank", "guessed", "absent", "folds_labels", "label_moments", "weight_sum", "label_summary", "serials", "left_out", "gaps", "doubts")
        ROWS_FIELD_NUMBER: _ClassVar[int]
        ORIGIN_FIELD_NUMBER: _ClassVar[int]
        SPARSE_FIELD_NUMBER: _ClassVar[int]
        WIDTH_FIELD_NUMBER: _ClassVar[int]
        NAMES_FIELD_NUMBER: _ClassVar[int]
        USES_INDEX_ZERO_FIELD_NUMBER: _ClassVar[int]
        LABEL_COLUMN_FIELD_NUMBER: _ClassVar[int]
        TEXT_LABELS_FIELD_NUMBER: _ClassVar[int]
        LABELS_FIELD_NUMBER: _ClassVar[int]
        DIGEST_FIELD_NUMBER: _ClassVar[int]
        CATEGORIES_FIELD_NUMBER: _ClassVar[int]
        BLANK_FIELD_NUMBER: _ClassVar[int]
        GUESSED_FIELD_NUMBER: _ClassVar[int]
        ABSENT_FIELD_NUMBER: _ClassVar[int]
        FOLDS_LABELS_FIELD_NUMBER: _ClassVar[int]
        LABEL_MOMENTS_FIELD_NUMBER: _ClassVar[int]
        WEIGHT_SUM_FIELD_NUMBER: _ClassVar[int]
        LABEL_SUMMARY_FIELD_NUMBER: _ClassVar[int]
        SERIALS_FIELD_NUMBER: _ClassVar[int]
        LEFT_OUT_FIELD_NUMBER: _ClassVar[int]
        GAPS_FIELD_NUMBER: _ClassVar[int]
        DOUBTS_FIELD_NUMBER: _ClassVar[int]
        rows: int
        origin: str
        sparse: bool
        width: int
        names: Names
        uses_index_zero: bool
        label_column: str
        text_labels: bool
        labels: Labels
        digest: str
        categories: _containers.RepeatedCompositeFieldContainer[Vocabulary]
        blank: _containers.RepeatedScalarFieldContainer[int]
        guessed: bool
        absent: _containers.RepeatedScalarFieldContainer[str]
        folds_labels: bool
        label_moments: _containers.RepeatedScalarFieldContainer[float]
        weight_sum: float
        label_summary: _containers.RepeatedScalarFieldContainer[float]
        serials: _containers.RepeatedScalarFieldContainer[int]
        left_out: int
        gaps: _containers.RepeatedScalarFieldContainer[int]
        doubts: _containers.RepeatedCompositeFieldContainer[Doubt]
        def __init__(self, rows: _Optional[int] = ..., origin: _Optional[str] = ..., sparse: _Optional[bool] = ..., width: _Optional[int] = ..., names: _Optional[_Union[Names, _Mapping]] = ..., uses_index_zero: _Optional[bool] = ..., label_column: _Optional[str] = ..., text_labels: _Optional[bool] = ..., labels: _Optional[_Union[Labels, _Mapping]] = ..., digest: _Optional[str] = ..., categories: _Optional[_Iterable[_Union[Vocabulary, _Mapping]]] = ..., blank: _Optional[_Iterable[int]] = ..., guessed: _Optional[bool] = ..., absent: _Optional[_Iterable[str]] = ..., folds_labels: _Optional[bool] = ..., label_moments: _Optional[_Iterable[float]] = ..., weight_sum: _Optional[float] = ..., label_summary: _Optional[_Iterable[float]] = ..., serials: _Optional[_Iterable[int]] = ..., left_out: _Optional[int] = ..., gaps: _Optional[_Iterable[int]] = ..., doubts: _Optional[_Iterable[_Union[Doubt, _Mapping]]] = ...) -> None: ...
    CLIENTS_FIELD_NUMBER: _ClassVar[int]
    clients: _containers.RepeatedCompositeFieldContainer[Descriptions.Description]
    def __init__(self, clients: _Optional[_Iterable[_Union[Descriptions.Description, _Mapping]]] = ...) -> None: ...

class Agree(_message.Message):
    __slots__ = ("origin", "width", "names", "first_index", "classes", "positive", "moments_wanted", "categories", "reading", "label_column", "loss", "own_names", "label_units", "references", "sites", "has_reference_site")
    ORIGIN_FIELD_NUMBER: _ClassVar[int]
    WIDTH_FIELD_NUMBER: _ClassVar[int]
    NAMES_FIELD_NUMBER: _ClassVar[int]
    FIRST_INDEX_FIELD_NUMBER: _ClassVar[int]
    CLASSES_FIELD_NUMBER: _ClassVar[int]
    POSITIVE_FIELD_NUMBER: _ClassVar[int]
    MOMENTS_WANTED_FIELD_NUMBER: _ClassVar[int]
    CATEGORIES_FIELD_NUMBER: _ClassVar[int]
    READING_FIELD_NUMBER: _ClassVar[int]
    LABEL_COLUMN_FIELD_NUMBER: _ClassVar[int]
    LOSS_FIELD_NUMBER: _ClassVar[int]
    OWN_NAMES_FIELD_NUMBER: _ClassVar[int]
    LABEL_UNITS_FIELD_NUMBER: _ClassVar[int]
    REFERENCES_FIELD_NUMBER: _ClassVar[int]
    SITES_FIELD_NUMBER: _ClassVar[int]
    HAS_REFERENCE_SITE_FIELD_NUMBER: _ClassVar[int]
    origin: str
    width: int
    names: Names
    first_index: int
    classes: Labels
    positive: Labels
    moments_wanted: bool
    categories: _containers.RepeatedCompositeFieldContainer[Vocabulary]
    reading: Describe
    label_column: str
    loss: str
    own_names: bool
    label_units: _containers.RepeatedScalarFieldContainer[float]
    references: _containers.RepeatedScalarFieldContainer[int]
    sites: _containers.RepeatedScalarFieldContainer[str]
    has_reference_site: bool
    def __init__(self, origin: _Optional[str] = ..., width: _Optional[int] = ..., names: _Optional[_Union[Names, _Mapping]] = ..., first_index: _Optional[int] = ..., classes: _Optional[_Union[Labels, _Mapping]] = ..., positive: _Optional[_Union[Labels, _Mapping]] = ..., moments_wanted: _Optional[bool] = ..., categories: _Optional[_Iterable[_Union[Vocabulary, _Mapping]]] = ..., reading: _Optional[_Union[Describe, _Mapping]] = ..., label_column: _Optional[str] = ..., loss: _Optional[str] = ..., own_names: _Optional[bool] = ..., label_units: _Optional[_Iterable[float]] = ..., references: _Optional[_Iterable[int]] = ..., sites: _Optional[_Iterable[str]] = ..., has_reference_site: _Optional[bool] = ...) -> None: ...

class ColumnMoments(_message.Message):
    __slots__ = ("clients",)
    class Moments(_message.Message):
        __slots__ = ("present", "mean", "spread")
        PRESENT_FIELD_NUMBER: _ClassVar[int]
        MEAN_FIELD_NUMBER: _ClassVar[int]
        SPREAD_FIELD_NUMBER: _ClassVar[int]
        present: Vector
        mean: Vector
        spread: Vector
        def __init__(self, present: _Optional[_Union[Vector, _Mapping]] = ..., mean: _Optional[_Union[Vector, _Mapping]] = ..., spread: _Optional[_Union[Vector, _Mapping]] = ...) -> None: ...
    CLIENTS_FIELD_NUMBER: _ClassVar[int]
    clients: _containers.RepeatedCompositeFieldContainer[ColumnMoments.Moments]
    def __init__(self, clients: _Optional[_Iterable[_Union[ColumnMoments.Moments, _Mapping]]] = ...) -> None: ...

class Build(_message.Message):
    __slots__ = ("fill", "centre", "scale", "weight", "l2", "intercept", "batch_size", "network", "seed", "rehearse", "low", "high")
    FILL_FIELD_NUMBER: _ClassVar[int]
    CENTRE_FIELD_NUMBER: _ClassVar[int]
    SCALE_FIELD_NUMBER: _ClassVar[int]
    WEIGHT_FIELD_NUMBER: _ClassVar[int]
    L2_FIELD_NUMBER: _ClassVar[int]
    INTERCEPT_FIELD_NUMBER: _ClassVar[int]
    BATCH_SIZE_FIELD_NUMBER: _ClassVar[int]
    NETWORK_FIELD_NUMBER: _ClassVar[int]
    SEED_FIELD_NUMBER: _ClassVar[int]
    REHEARSE_FIELD_NUMBER: _ClassVar[int]
    LOW_FIELD_NUMBER: _ClassVar[int]
    HIGH_FIELD_NUMBER: _ClassVar[int]
    fill: Vector
    centre: Vector
    scale: Vector
    weight: float
    l2: float
    intercept: bool
    batch_size: int
    network: str
    seed: int
    rehearse: bool
    low: Vector
    high: Vector
    def __init__(self, fill: _Optional[_Union[Vector, _Mapping]] = ..., centre: _Optional[_Union[Vector, _Mapping]] = ..., scale: _Optional[_Union[Vector, _Mapping]] = ..., weight: _Optional[float] = ..., l2: _Optional[float] = ..., intercept: _Optional[bool] = ..., batch_size: _Optional[int] = ..., network: _Optional[str] = ..., seed: _Optional[int] = ..., rehearse: _Optional[bool] = ..., low: _Optional[_Union[Vector, _Mapping]] = ..., high: _Optional[_Union[Vector, _Mapping]] = ...) -> None: ...

class Generate(_message.Message):
    __slots__ = ("seed", "dimension", "smoothness", "convexity")
    SEED_FIELD_NUMBER: _ClassVar[int]
    DIMENSION_FIELD_NUMBER: _ClassVar[int]
    SMOOTHNESS_FIELD_NUMBER: _ClassVar[int]
    CONVEXITY_FIELD_NUMBER: _ClassVar[int]
    seed: int
    dimension: int
    smoothness: float
    convexity: float
    def __init__(self, seed: _Optional[int] = ..., dimension: _Optional[int] = ..., smoothness: _Optional[float] = ..., convexity: _Optional[float] = ...) -> None: ...

class OpenTask(_message.Message):
    __slots__ = ("seed", "task", "options", "names", "l2", "batch_size", "plugins", "rehearse", "announcement")
    SEED_FIELD_NUMBER: _ClassVar[int]
    TASK_FIELD_NUMBER: _ClassVar[int]
    OPTIONS_FIELD_NUMBER: _ClassVar[int]
    NAMES_FIELD_NUMBER: _ClassVar[int]
    L2_FIELD_NUMBER: _ClassVar[int]
    BATCH_SIZE_FIELD_NUMBER: _ClassVar[int]
    PLUGINS_FIELD_NUMBER: _ClassVar[int]
    REHEARSE_FIELD_NUMBER: _ClassVar[int]
    ANNOUNCEMENT_FIELD_NUMBER: _ClassVar[int]
    seed: int
    task: str
    options: str
    names: _containers.RepeatedScalarFieldContainer[str]
    l2: float
    batch_size: int
    plugins: _containers.RepeatedScalarFieldContainer[str]
    rehearse: bool
    announcement: str
    def __init__(self, seed: _Optional[int] = ..., task: _Optional[str] = ..., options: _Optional[str] = ..., names: _Optional[_Iterable[str]] = ..., l2: _Optional[float] = ..., batch_size: _Optional[int] = ..., plugins: _Optional[_Iterable[str]] = ..., rehearse: _Optional[bool] = ..., announcement: _Optional[str] = ...) -> None: ...

class Curvatures(_message.Message):
    __slots__ = ("smoothness", "convexity", "test_rows", "fingerprints", "findings")
    SMOOTHNESS_FIELD_NUMBER: _ClassVar[int]
    CONVEXITY_FIELD_NUMBER: _ClassVar[int]
    TEST_ROWS_FIELD_NUMBER: _ClassVar[int]
    FINGERPRINTS_FIELD_NUMBER: _ClassVar[int]
    FINDINGS_FIELD_NUMBER: _ClassVar[int]
    smoothness: _containers.RepeatedScalarFieldContainer[float]
    convexity: _containers.RepeatedScalarFieldContainer[float]
    test_rows: _containers.RepeatedScalarFieldContainer[int]
    fingerprints: _containers.RepeatedScalarFieldContainer[float]
    findings: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, smoothness: _Optional[_Iterable[float]] = ..., convexity: _Optional[_Iterable[float]] = ..., test_rows: _Optional[_Iterable[int]] = ..., fingerprints: _Optional[_Iterable[float]] = ..., findings: _Optional[_Iterable[str]] = ...) -> None: ...

class Start(_message.Message):
    __slots__ = ("seed", "algorithm", "parameters", "x0", "smoothness", "convexity", "clients", "cohort", "probabilities", "l1", "lower", "upper", "weights", "dropout", "bits", "compressor", "density", "groups")
    SEED_FIELD_NUMBER: _ClassVar[int]
    ALGORITHM_FIELD_NUMBER: _ClassVar[int]
    PARAMETERS_FIELD_NUMBER: _ClassVar[int]
    X0_FIELD_NUMBER: _ClassVar[int]
    SMOOTHNESS_FIELD_NUMBER: _ClassVar[int]
    CONVEXITY_FIELD_NUMBER: _ClassVar[int]
    CLIENTS_FIELD_NUMBER: _ClassVar[int]
    COHORT_FIELD_NUMBER: _ClassVar[int]
    PROBABILITIES_FIELD_NUMBER: _ClassVar[int]
    L1_FIELD_NUMBER: _ClassVar[int]
    LOWER_FIELD_NUMBER: _ClassVar[int]
    UPPER_FIELD_NUMBER: _ClassVar[int]
    WEIGHTS_FIELD_NUMBER: _ClassVar[int]
    DROPOUT_FIELD_NUMBER: _ClassVar[int]
    BITS_FIELD_NUMBER: _ClassVar[int]
    COMPRESSOR_FIELD_NUMBER: _ClassVar[int]
    DENSITY_FIELD_NUMBER: _ClassVar[int]
    GROUPS_FIELD_NUMBER: _ClassVar[int]
    seed: int
    algorithm: str
    parameters: str
    x0: Vector
    smoothness: float
    convexity: float
    clients: int
    cohort: int
    probabilities: _containers.RepeatedScalarFieldContainer[float]
    l1: float
    lower: float
    upper: float
    weights: int
    dropout: float
    bits: int
    compressor: str
    density: float
    groups: _containers.RepeatedScalarFieldContainer[int]
    def __init__(self, seed: _Optional[int] = ..., algorithm: _Optional[str] = ..., parameters: _Optional[str] = ..., x0: _Optional[_Union[Vector, _Mapping]] = ..., smoothness: _Optional[float] = ..., convexity: _Optional[float] = ..., clients: _Optional[int] = ..., cohort: _Optional[int] = ..., probabilities: _Optional[_Iterable[float]] = ..., l1: _Optional[float] = ..., lower: _Optional[float] = ..., upper: _Optional[float] = ..., weights: _Optional[int] = ..., dropout: _Optional[float] = ..., bits: _Optional[int] = ..., compressor: _Optional[str] = ..., density: _Optional[float] = ..., groups: _Optional[_Iterable[int]] = ...) -> None: ...

class Round(_message.Message):
    __slots__ = ("number", "attempt", "broadcast", "recipients", "metadata", "repeats", "confirming_number", "scale", "is_outlier")
    NUMBER_FIELD_NUMBER: _ClassVar[int]
    ATTEMPT_FIELD_NUMBER: _ClassVar[int]
    BROADCAST_FIELD_NUMBER: _ClassVar[int]
    RECIPIENTS_FIELD_NUMBER: _ClassVar[int]
    METADATA_FIELD_NUMBER: _ClassVar[int]
    REPEATS_FIELD_NUMBER: _ClassVar[int]
    CONFIRMING_NUMBER_FIELD_NUMBER: _ClassVar[int]
    SCALE_FIELD_NUMBER: _ClassVar[int]
    IS_OUTLIER_FIELD_NUMBER: _ClassVar[int]
    number: int
    attempt: int
    broadcast: _containers.RepeatedCompositeFieldContainer[Vector]
    recipients: _containers.RepeatedScalarFieldContainer[int]
    metadata: Vector
    repeats: _containers.RepeatedScalarFieldContainer[int]
    confirming_number: int
    scale: float
    is_outlier: bool
    def __init__(self, number: _Optional[int] = ..., attempt: _Optional[int] = ..., broadcast: _Optional[_Iterable[_Union[Vector, _Mapping]]] = ..., recipients: _Optional[_Iterable[int]] = ..., metadata: _Optional[_Union[Vector, _Mapping]] = ..., repeats: _Optional[_Iterable[int]] = ..., confirming_number: _Optional[int] = ..., scale: _Optional[float] = ..., is_outlier: _Optional[bool] = ...) -> None: ...

class Replies(_message.Message):
    __slots__ = ("round", "local_steps", "vectors", "seconds", "sizes", "duration", "rows")
    ROUND_FIELD_NUMBER: _ClassVar[int]
    LOCAL_STEPS_FIELD_NUMBER: _ClassVar[int]
    VECTORS_FIELD_NUMBER: _ClassVar[int]
    SECONDS_FIELD_NUMBER: _ClassVar[int]
    SIZES_FIELD_NUMBER: _ClassVar[int]
    DURATION_FIELD_NUMBER: _ClassVar[int]
    ROWS_FIELD_NUMBER: _ClassVar[int]
    round: int
    local_steps: int
    vectors: _containers.RepeatedCompositeFieldContainer[Vector]
    seconds: float
    sizes: _containers.RepeatedScalarFieldContainer[int]
    duration: int
    rows: _containers.RepeatedScalarFieldContainer[int]
    def __init__(self, round: _Optional[int] = ..., local_steps: _Optional[int] = ..., vectors: _Optional[_Iterable[_Union[Vector, _Mapping]]] = ..., seconds: _Optional[float] = ..., sizes: _Optional[_Iterable[int]] = ..., duration: _Optional[int] = ..., rows: _Optional[_Iterable[int]] = ...) -> None: ...

class Confirmation(_message.Message):
    __slots__ = ("round", "aggregate")
    ROUND_FIELD_NUMBER: _ClassVar[int]
    AGGREGATE_FIELD_NUMBER: _ClassVar[int]
    round: int
    aggregate: _containers.RepeatedCompositeFieldContainer[Vector]
    def __init__(self, round: _Optional[int] = ..., aggregate: _Optional[_Iterable[_Union[Vector, _Mapping]]] = ...) -> None: ...

class Evaluate(_message.Message):
    __slots__ = ("x", "personal", "with_accuracy", "assess", "probe", "own_models", "cohort_only", "update", "training_round")
    X_FIELD_NUMBER: _ClassVar[int]
    PERSONAL_FIELD_NUMBER: _ClassVar[int]
    WITH_ACCURACY_FIELD_NUMBER: _ClassVar[int]
    ASSESS_FIELD_NUMBER: _ClassVar[int]
    PROBE_FIELD_NUMBER: _ClassVar[int]
    OWN_MODELS_FIELD_NUMBER: _ClassVar[int]
    COHORT_ONLY_FIELD_NUMBER: _ClassVar[int]
    UPDATE_FIELD_NUMBER: _ClassVar[int]
    TRAINING_ROUND_FIELD_NUMBER: _ClassVar[int]
    x: Vector
    personal: _containers.RepeatedCompositeFieldContainer[Vector]
    with_accuracy: bool
    assess: Assess
    probe: Probe
    own_models: bool
    cohort_only: bool
    update: bytes
    training_round: int
    def __init__(self, x: _Optional[_Union[Vector, _Mapping]] = ..., personal: _Optional[_Iterable[_Union[Vector, _Mapping]]] = ..., with_accuracy: _Optional[bool] = ..., assess: _Optional[_Union[Assess, _Mapping]] = ..., probe: _Optional[_Union[Probe, _Mapping]] = ..., own_models: _Optional[bool] = ..., cohort_only: _Optional[bool] = ..., update: _Optional[bytes] = ..., training_round: _Optional[int] = ...) -> None: ...

class Probe(_message.Message):
    __slots__ = ("length", "exponent", "checked", "kept")
    LENGTH_FIELD_NUMBER: _ClassVar[int]
    EXPONENT_FIELD_NUMBER: _ClassVar[int]
    CHECKED_FIELD_NUMBER: _ClassVar[int]
    KEPT_FIELD_NUMBER: _ClassVar[int]
    length: int
    exponent: int
    checked: bool
    kept: bytes
    def __init__(self, length: _Optional[int] = ..., exponent: _Optional[int] = ..., checked: _Optional[bool] = ..., kept: _Optional[bytes] = ...) -> None: ...

class Assess(_message.Message):
    __slots__ = ("training", "test")
    TRAINING_FIELD_NUMBER: _ClassVar[int]
    TEST_FIELD_NUMBER: _ClassVar[int]
    training: Bins
    test: Bins
    def __init__(self, training: _Optional[_Union[Bins, _Mapping]] = ..., test: _Optional[_Union[Bins, _Mapping]] = ...) -> None: ...

class Bins(_message.Message):
    __slots__ = ("centre", "scale")
    CENTRE_FIELD_NUMBER: _ClassVar[int]
    SCALE_FIELD_NUMBER: _ClassVar[int]
    centre: Vector
    scale: Vector
    def __init__(self, centre: _Optional[_Union[Vector, _Mapping]] = ..., scale: _Optional[_Union[Vector, _Mapping]] = ...) -> None: ...

class Fit(_message.Message):
    __slots__ = ("rows", "correct", "squared_error", "mean", "spread", "auc", "counts", "weight", "correct_weight", "deviance", "pairs", "concordant")
    ROWS_FIELD_NUMBER: _ClassVar[int]
    CORRECT_FIELD_NUMBER: _ClassVar[int]
    SQUARED_ERROR_FIELD_NUMBER: _ClassVar[int]
    MEAN_FIELD_NUMBER: _ClassVar[int]
    SPREAD_FIELD_NUMBER: _ClassVar[int]
    AUC_FIELD_NUMBER: _ClassVar[int]
    COUNTS_FIELD_NUMBER: _ClassVar[int]
    WEIGHT_FIELD_NUMBER: _ClassVar[int]
    CORRECT_WEIGHT_FIELD_NUMBER: _ClassVar[int]
    DEVIANCE_FIELD_NUMBER: _ClassVar[int]
    PAIRS_FIELD_NUMBER: _ClassVar[int]
    CONCORDANT_FIELD_NUMBER: _ClassVar[int]
    rows: int
    correct: int
    squared_error: float
    mean: Vector
    spread: Vector
    auc: float
    counts: _containers.RepeatedScalarFieldContainer[int]
    weight: float
    correct_weight: float
    deviance: float
    pairs: float
    concordant: float
    def __init__(self, rows: _Optional[int] = ..., correct: _Optional[int] = ..., squared_error: _Optional[float] = ..., mean: _Optional[_Union[Vector, _Mapping]] = ..., spread: _Optional[_Union[Vector, _Mapping]] = ..., auc: _Optional[float] = ..., counts: _Optional[_Iterable[int]] = ..., weight: _Optional[float] = ..., correct_weight: _Optional[float] = ..., deviance: _Optional[float] = ..., pairs: _Optional[float] = ..., concordant: _Optional[float] = ...) -> None: ...

class Fits(_message.Message):
    __slots__ = ("training", "test")
    TRAINING_FIELD_NUMBER: _ClassVar[int]
    TEST_FIELD_NUMBER: _ClassVar[int]
    training: Fit
    test: Fit
    def __init__(self, training: _Optional[_Union[Fit, _Mapping]] = ..., test: _Optional[_Union[Fit, _Mapping]] = ...) -> None: ...

class Metric(_message.Message):
    __slots__ = ("name", "sum", "count")
    NAME_FIELD_NUMBER: _ClassVar[int]
    SUM_FIELD_NUMBER: _ClassVar[int]
    COUNT_FIELD_NUMBER: _ClassVar[int]
    name: str
    sum: float
    count: float
    def __init__(self, name: _Optional[str] = ..., sum: _Optional[float] = ..., count: _Optional[float] = ...) -> None: ...

class Scores(_message.Message):
    __slots__ = ("clients",)
    class Score(_message.Message):
        __slots__ = ("value", "gradient", "correct", "test_correct", "test_loss", "fits", "words", "check", "metrics")
        VALUE_FIELD_NUMBER: _ClassVar[int]
        GRADIENT_FIELD_NUMBER: _ClassVar[int]
        CORRECT_FIELD_NUMBER: _ClassVar[int]
        TEST_CORRECT_FIELD_NUMBER: _ClassVar[int]
        TEST_LOSS_FIELD_NUMBER: _ClassVar[int]
        FITS_FIELD_NUMBER: _ClassVar[int]
        WORDS_FIELD_NUMBER: _ClassVar[int]
        CHECK_FIELD_NUMBER: _ClassVar[int]
        METRICS_FIELD_NUMBER: _ClassVar[int]
        value: float
        gradient: Vector
        correct: int
        test_correct: int
        test_loss: float
        fits: Fits
        words: bytes
        check: float
        metrics: _containers.RepeatedCompositeFieldContainer[Metric]
        def __init__(self, value: _Optional[float] = ..., gradient: _Optional[_Union[Vector, _Mapping]] = ..., correct: _Optional[int] = ..., test_correct: _Optional[int] = ..., test_loss: _Optional[float] = ..., fits: _Optional[_Union[Fits, _Mapping]] = ..., words: _Optional[bytes] = ..., check: _Optional[float] = ..., metrics: _Optional[_Iterable[_Union[Metric, _Mapping]]] = ...) -> None: ...
    CLIENTS_FIELD_NUMBER: _ClassVar[int]
    clients: _containers.RepeatedCompositeFieldContainer[Scores.Score]
    def __init__(self, clients: _Optional[_Iterable[_Union[Scores.Score, _Mapping]]] = ...) -> None: ...

class Likelihood(_message.Message):
    __slots__ = ("x", "basis", "with_products")
    X_FIELD_NUMBER: _ClassVar[int]
    BASIS_FIELD_NUMBER: _ClassVar[int]
    WITH_PRODUCTS_FIELD_NUMBER: _ClassVar[int]
    x: Vector
    basis: Vector
    with_products: bool
    def __init__(self, x: _Optional[_Union[Vector, _Mapping]] = ..., basis: _Optional[_Union[Vector, _Mapping]] = ..., with_products: _Optional[bool] = ...) -> None: ...

class LikelihoodTerms(_message.Message):
    __slots__ = ("clients",)
    CLIENTS_FIELD_NUMBER: _ClassVar[int]
    clients: _containers.RepeatedCompositeFieldContainer[Vector]
    def __init__(self, clients: _Optional[_Iterable[_Union[Vector, _Mapping]]] = ...) -> None: ...

class Shard(_message.Message):
    __slots__ = ("state", "checksum")
    STATE_FIELD_NUMBER: _ClassVar[int]
    CHECKSUM_FIELD_NUMBER: _ClassVar[int]
    state: Vector
    checksum: str
    def __init__(self, state: _Optional[_Union[Vector, _Mapping]] = ..., checksum: _Optional[str] = ...) -> None: ...

class Save(_message.Message):
    __slots__ = ("keep",)
    KEEP_FIELD_NUMBER: _ClassVar[int]
    keep: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, keep: _Optional[_Iterable[str]] = ...) -> None: ...

class Saved(_message.Message):
    __slots__ = ("shards", "problem")
    SHARDS_FIELD_NUMBER: _ClassVar[int]
    PROBLEM_FIELD_NUMBER: _ClassVar[int]
    shards: _containers.RepeatedCompositeFieldContainer[Shard]
    problem: str
    def __init__(self, shards: _Optional[_Iterable[_Union[Shard, _Mapping]]] = ..., problem: _Optional[str] = ...) -> None: ...

class Restore(_message.Message):
    __slots__ = ("shards", "variates_only", "held", "shared", "rounds")
    SHARDS_FIELD_NUMBER: _ClassVar[int]
    VARIATES_ONLY_FIELD_NUMBER: _ClassVar[int]
    HELD_FIELD_NUMBER: _ClassVar[int]
    SHARED_FIELD_NUMBER: _ClassVar[int]
    ROUNDS_FIELD_NUMBER: _ClassVar[int]
    shards: _containers.RepeatedCompositeFieldContainer[Shard]
    variates_only: bool
    held: Vector
    shared: Vector
    rounds: int
    def __init__(self, shards: _Optional[_Iterable[_Union[Shard, _Mapping]]] = ..., variates_only: _Optional[bool] = ..., held: _Optional[_Union[Vector, _Mapping]] = ..., shared: _Optional[_Union[Vector, _Mapping]] = ..., rounds: _Optional[int] = ...) -> None: ...

class Restored(_message.Message):
    __slots__ = ("variates", "problem", "damaged")
    VARIATES_FIELD_NUMBER: _ClassVar[int]
    PROBLEM_FIELD_NUMBER: _ClassVar[int]
    DAMAGED_FIELD_NUMBER: _ClassVar[int]
    variates: _containers.RepeatedCompositeFieldContainer[Vector]
    problem: str
    damaged: bool
    def __init__(self, variates: _Optional[_Iterable[_Union[Vector, _Mapping]]] = ..., problem: _Optional[str] = ..., damaged: _Optional[bool] = ...) -> None: ...

class Finish(_message.Message):
    __slots__ = ("status", "x")
    STATUS_FIELD_NUMBER: _ClassVar[int]
    X_FIELD_NUMBER: _ClassVar[int]
    status: str
    x: Vector
    def __init__(self, status: _Optional[str] = ..., x: _Optional[_Union[Vector, _Mapping]] = ...) -> None: ...
