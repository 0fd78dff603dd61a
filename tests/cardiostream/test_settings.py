import codecs

import pytest

from cardiostream.settings import Settings, SettingsError, load_settings

TEXT = '[kafka]\nprefix = "file"\npartitions = 3\nsasl_username = "zoë"\nsasl_password = "hush"\n'


@pytest.fixture
def file(tmp_path):
    path = tmp_path / "settings.toml"
    path.write_text(TEXT, encoding="utf-8")
    return path


def test_flags_beat_set_beats_the_environment_beats_the_file(file, monkeypatch):
    assert load_settings(file).kafka.prefix == "file"
    monkeypatch.setenv("CARDIOSTREAM_KAFKA__PREFIX", "007")
    assert load_settings(file).kafka.prefix == "007"
    assert load_settings(file, ["kafka.prefix=set"]).kafka.prefix == "set"
    settings = load_settings(file, ["kafka.prefix=set"], {"kafka.prefix": "flag", "x.y": None})
    assert (settings.kafka.prefix, settings.kafka.partitions) == ("flag", 3)


def test_the_file_is_found_by_its_default_name_or_the_environment(file, monkeypatch):
    monkeypatch.chdir(file.parent)
    assert load_settings() == Settings()
    other = file.rename("cardiostream.toml").with_name("other.toml")
    assert load_settings().kafka.partitions == 3
    other.write_text("kafka.partitions = 5")
    monkeypatch.setenv("CARDIOSTREAM_CONFIG", str(other))
    assert load_settings().kafka.partitions == 5


@pytest.mark.parametrize(
    "data",
    [codecs.BOM_UTF8 + TEXT.encode(), TEXT.encode("utf-16"), TEXT.replace("\n", "\r\n").encode()],
)
def test_files_saved_on_windows_read_the_same(file, data):
    expected = load_settings(file)
    file.write_bytes(data)
    assert load_settings(file) == expected


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"[kafka]\nprefx = 'a'", "kafka.prefx: no such setting; did you mean prefix"),
        (b"[kafak]", "kafak: no such setting; did you mean kafka"),
        (b"kafka.partitions = 0", r"kafka.partitions: .*>= 1"),
        (b"kafka.partitions = 'many'", "kafka.partitions: Expected `int`"),
        (b"kafka.connect_timeout_s = nan", "kafka.connect_timeout_s"),
        (b"[notify.sinks.a]\ntype = 'hl7'\nhots = 'h'", "notify.sinks.a.hots: .*did you mean host"),
        (b"[notify.sinks.a]\ntype = 'hl7'\nhost = 'h'\nport = 0", "notify.sinks.a.port"),
        (b"[notify.routes.a]\ntiers = [['nobody']]", "sink 'nobody'"),
        (b"version = 2", "version"),
        (b"[kafka", "not valid TOML.*"),
        (TEXT.encode("cp1252"), "save it as UTF-8"),
        (b"a = " + b"[" * 100_000, "nest too deeply"),
        (b"#" * 2**21, "at most"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_what_is_wrong_in_a_file_is_named(file, data, message):
    file.write_bytes(data)
    with pytest.raises(SettingsError, match=f"settings.toml: .*{message}"):
        load_settings(file)


@pytest.mark.parametrize(
    ("name", "message"),
    [("KAFKA__PARTITIONS", "Expected `int`"), ("KAFKA__PARTITION", "did you mean partitions")],
)
def test_a_wrong_variable_is_named(monkeypatch, name, message):
    monkeypatch.setenv(f"CARDIOSTREAM_{name}", "many")
    with pytest.raises(SettingsError, match=f"CARDIOSTREAM_{name}: .*{message}"):
        load_settings()


def test_config_prints_settings_that_read_back_the_same(cli, tmp_path):
    printed = tmp_path / "printed.toml"
    printed.write_text(cli("config", "--set", "kafka.partitions=5").out, encoding="utf-8")
    assert load_settings(printed) == load_settings(None, ["kafka.partitions=5"])


def test_config_hides_secrets_and_fails_without_a_traceback(cli, file):
    assert "hush" not in cli("config", "--config", file).out
    code, _, err = cli("config", "--config", file.with_name("absent.toml"))
    assert code == 1 and err.endswith("absent.toml: No such file or directory\n")


def test_one_table_of_limits_rules_rr_only_beds_too():
    settings = load_settings(None, ["signal.limits.tachy_bpm=111"])
    assert settings.variability.limits.tachy_bpm == 111
