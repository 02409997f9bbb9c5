"""What the commands did that relate EEG to the music, or describe it."""

from miirjax.report.methods_text import phrases
from miirjax.report.methods_text.phrases import Account, Facts, series, shown


def _lags(facts: Facts) -> str:
    return f"lags from {1000 * facts.settings['first_lag_s']:g} to {1000 * facts.settings['last_lag_s']:g} ms"


def _has_audio(facts: Facts) -> bool:
    return bool(facts.arguments.get("audio")) or not facts.arguments.get("features")


def retrieve(facts: Facts) -> Account:
    settings = facts.settings
    if facts.arguments.get("method") == "cca":
        model = f"Canonical correlation analysis related the channels to each sound's features, at {_lags(facts)}."
    else:
        model = (
            f"Ridge regression predicted the channels from each sound's features, at {_lags(facts)} [@Crosse2016], and "
            f"spatial filters kept up to {settings['components']} components. Its settings were chosen in inner folds."
        )
    tolerant = settings.get("max_shift_s") or settings.get("max_stretch")
    unseen = "Each model was tested on one listener and one song, and trained on other songs of the other listeners."
    one_listener = facts.record["data"].get("subjects") == 1
    whitened = f"whitened by an autoregressive model of order {order}" if (order := settings["whitening_order"]) else ""
    sentences = [
        phrases.filtering(facts, "Each trial was", "brought to 64 Hz", whitened),
        model,
        "Each trial was assigned to the candidate sound that correlated best with it"
        + (", allowing for shifts of onset and tempo." if tolerant else "."),
        phrases.cross_validation(facts, "each song") if facts.arguments.get("split") or one_listener else unseen,
        phrases.accuracy_test(facts),
    ]
    idle = ["max_shift_s", "max_stretch"] * (not tolerant) + ["series"] * (not facts.arguments.get("features"))
    return Account(sentences, facts.settings_but(*idle))


def reconstruct(facts: Facts) -> Account:
    feature = facts.settings["feature"] if _has_audio(facts) else "features"
    sentences = [
        phrases.filtering(facts, "Each trial was", "brought to 64 Hz"),
        f"Ridge regression reconstructed the sound's {feature} from the EEG, at {_lags(facts)} [@Crosse2016].",
        "Each trial was assigned to the candidate sound that correlated best with its reconstruction.",
        phrases.cross_validation(facts, "each song"),
        phrases.accuracy_test(facts),
    ]
    return Account(sentences, facts.settings_but(*["feature"] * (not _has_audio(facts))))


def trf(facts: Facts) -> Account:
    settings = facts.settings
    features = series([f"“{name}”" for name in facts.tables["peaks"]["feature"].unique()[:12]])
    if settings["penalty"] is None:
        penalty = "banded ridge regression [@NunezElizalde2019], with penalties chosen in inner folds"
    else:
        penalty = f"ridge regression with a penalty of {shown(settings['penalty'])}"
    start_s = settings.get("start_response_s")
    sentences = [
        phrases.filtering(facts, "EEG and features were"),
        f"Each listener's temporal response functions [@Crosse2016] to {features} were estimated at {_lags(facts)}, by "
        f"{penalty}.",
        f"The response to the sound's start was modelled apart, over {shown(start_s)} s." if start_s else "",
        f"Predictions were correlated with the EEG of held-out songs, in up to {settings['folds']} folds, and compared "
        f"with those from {facts.arguments['null']} features.",
        "Tests changed the signs of listeners, and were corrected over channels, features and lags by the largest t"
        + (", with the variance over songs added." if settings.get("over_songs") else "."),
    ]
    return Account(sentences, settings)


def isc(facts: Facts) -> Account:
    settings = facts.settings
    held_out = "the other songs" if len(facts.tables["songs"]) > 1 else "the other quarters of the song"
    sentences = [
        f"Each listener's trials of a song were averaged, and the first {shown(settings['start_s'])} s left out.",
        phrases.filtering(facts, "The responses were", "scaled to unit power"),
        f"Up to {settings['components']} correlated components [@Parra2019] were learned on {held_out}. Inter-subject "
        "correlation was each listener's mean Pearson's r with every other listener.",
        f"It was tested against {settings['shifts']} circular shifts of each listener, whose spread was raised by √2 "
        "for shared training data, both over the whole song and over its second half.",
    ]
    return Account(sentences, settings)


def ssep(facts: Facts) -> Account:
    locked = "correlation" in facts.tables
    named = facts.arguments.get("frequencies")
    places = f"{series(named)} Hz" if named else "multiples of the beat" if "peaks" in facts.tables else ""
    sentences = [
        f"{'Signals' if locked else 'Power spectra'} were averaged over the trials of each {facts.target}, and mixed "
        "by spatial filters [@Losorelli2017].",
        f"The power at {places + ', and at every other frequency,' if places else 'each frequency'} was compared with "
        "that of neighbouring bins by an F test, corrected for all bins, filters and stimuli, at a level of "
        f"{shown(facts.settings['alpha'])}.",
        "Each listener's amplitude was that of the nearest bin less the mean of its neighbours, averaged over channels."
        if "amplitudes" in facts.tables
        else "",
    ]
    filtered_before = (facts.record["data"].get("preparation", {}).get("band_hz") or [None])[0]
    idle = ["high_pass_hz"] * bool(filtered_before) + ["tolerance"] * (not places)
    return Account(sentences, facts.settings_but(*idle))


def _one_signal(facts: Facts) -> str:
    mixes = {"mean": "their mean", "pca": "their first principal component"}
    mix = mixes.get(facts.settings["spatial"], "the first correlated component of the other stimuli [@Parra2019]")
    if {"no-repetitions", "no-correlation"} & set(facts.record["finding_ids"]):
        mix = mixes["pca"]
    return f"The channels were reduced to {mix}." if len(facts.record["data"]["channels"]) > 1 else ""


def tempo(facts: Facts) -> Account:
    settings = facts.settings
    by_tempogram = facts.arguments["method"] == "tempogram"
    slowest, fastest = settings["tempi_bpm"]
    sentences = [
        phrases.filtering(facts),
        _one_signal(facts),
        f"The tempo was estimated between {slowest} and {fastest} a minute, from "
        f"{'a Fourier tempogram' if by_tempogram else 'the autocorrelation'} in sliding windows of "
        f"{shown(settings['window_s'])} s [@Stober2017].",
        "Errors, octaves aside, were compared with those of the best constant guess, and tested against shuffled tempi."
        if "octave_errors" in facts.tables
        else "",
    ]
    return Account(sentences, facts.settings_but(*["level", "harmonics"] * (not by_tempogram)))


def erp(facts: Facts) -> Account:
    settings = facts.settings
    sentences = [
        phrases.filtering(facts),
        _one_signal(facts),
        f"Stretches from {shown(settings['before_s'])} s before to {shown(settings['after_s'])} s after downbeats "
        "were averaged, none overlapping. The tempo of the bars was read from their autocorrelation [@Stober2017].",
        "A response to the bars beyond their beats was tested by changing the signs of whole bars.",
    ]
    return Account(sentences, settings)


def components(facts: Facts) -> Account:
    sentences = [
        phrases.filtering(facts),
        f"The first {facts.settings['components']} principal components were taken of each condition's grand average "
        "and of its concatenated trials [@Sternin2016].",
    ]
    return Account(sentences, facts.settings)


def tapping(facts: Facts) -> Account:
    settings = facts.settings
    window = "from {:g} to {:g} s".format(*settings["window_s"]) if settings["window_s"] else "in the whole trial"
    rate = (
        "the median reciprocal interval [@Losorelli2017]"
        if settings["estimate"] == "median"
        else "one over the mean interval"
    )
    sentences = [
        f"The tap rate of each of {facts.record['data']['trials']} trials was {rate}, {window}.",
        f"It counted as half, once or twice the tempo within {settings['tolerance']:.0%}.",
    ]
    return Account(sentences, settings)
