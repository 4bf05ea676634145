"""What the labels in annotation files mean: respiratory events, arousals and sleep stages.

An event's label is known by its words, in any order. All of its words must be known, so "No apnea",
"Apnea index" and a note that mentions an apnea are not events. Stages are known in the standard
texts of EDF+, and in AASM and Rechtschaffen and Kales notation.

The words are English, French, German, Spanish, Italian, Portuguese and Dutch. They are listed here
in lower case and without accents.
"""

import re
import unicodedata
from functools import lru_cache

UNKNOWN = "unknown"

_PNEA = "pn(?:o?eas?|oe(?:e?n)?|ee(?:s|en|n)?|eu(?:s|en)?|eias?|es?)"

#: By role, the words that may also be glued to others.
_WORDS = {
    "rera": "reras?|mela?er|eram",
    "hypopnea": f"(?:h[yi]|i)p(?:oa?)?{_PNEA}|(?:h[yi]|i)pop?n?|hypp?",
    "apnea": f"a{_PNEA}|apn|atemstillstand|atemaussetzer|ademstop|ademstilstand",
    "mixed": "mixed|mixtes?|mi[xs]t[aoe]s?|mix|mxd|gemischte?[rsn]?|gemengde?|gem",
    "central": "[cz]entra(?:le?[rsn]?|al|li|is)|[cz]entr?|[cz]en|cnt|(?:clear|open)airway",
    "obstructive": "ob?stru(?:[ckt]?ti[ev]?[vf]e?[aoirn]?s?|[ck]t?)|obstr?|obs|ostr",
    "arousal": (
        "arousals?|mi[ck]ror?eveils?|despertar(?:es)?|microrisvegli?o?|weckreaktion(?:en)?"
        "|wekreacties?"
    ),
    "desaturation": "dess?at(?:ura(?:[tc]ions?|zion[ei]|cao|ties?|nte))?|entsae?ttigung",
    "effort": "efforts?|esfuerzo|sforzo|esforco|anstrengung|inspanning",
    "related": (
        "related|associated|liee?s?|associe|as+ociad[oa]|relacionad[oa]|correlato|associato|legato"
        "|(?:bedingte|assoziierte)[rs]?|gerelateerde?"
    ),
    "with": "with(?:out)?|avec|sans|mit|ohne|con|sin|senza|com|sem|met|zonder",
    "or": "and|und|oder",
    "respiratory": r"respirat(?:ory|oires?|ori[oae]s?|orische?[sr]?|ion)|resp|atem|atmung|adem",
    "event": "events?|evenements?|ereignis|event[oi]s?",
    # What an arousal may be put down to.
    "cause": (
        r"eeg|asda|mi[ck]ro|[ck]orti[ck]al(?:e[sr]?)?|e?spon(?:t(?:an(?:eous|e[eors]?|ea)?|aan)?)?"
        r"|external|plms?|limb|leg|movement|snor(?:e|ing)|chin|emg|cardiac|limitation"
    ),
    "filler": (
        "sleep|sommeil|schlaf|sueno|sonno|sono|slaap|sro|sdo|finding|all|aasm|cms|type?|tipo|del"
        "|allo|unclassified|unspecified|undefined|unknown|unklassifizierte?|indeterminee"
        "|manual|auto(?:matic)?|scored|nasal|flow|airflow|cannula|thermistor|rule|user|psg"
        "|indetermina[dt][oa]|indefini[dt][oa]|undifferentiated|ongeclassificeerde?"
        "|nox|embla|compumedics|profusion|somnomedics|natus|philips|resmed"
    ),
}
#: Short words count only when they stand alone.
_CODES = {
    "apnea obstructive": "oa oap osa ao aos apneao apnoeao",
    "apnea central": "ca csa ac acs za apneac apnoeac",
    "apnea mixed": "ma msa am ga apneam apnoeam",
    "apnea": "ua ap",
    "hypopnea": "h hy oh ch mh zh ho hc hm hypc hypm hypopneao hypopneac hypopneam",
    "rera": "re",
    "obstructive": "ob",
    "central": "cn",
    "mixed": "mx",
    "a": "a",
    "o": "o",
    "c": "c z",
    "m": "m",
    "with": "w wo no +",
    "or": "or et ou y e en of",
    "cause": "lm \u03bc",
    "filler": "de du do da di un al l",
}
_ROLES_OF_CODE = {
    code: tuple(roles.split()) for roles, codes in _CODES.items() for code in codes.split()
}
_LONGEST_TOKEN = 60


@lru_cache(maxsize=1)
def _word() -> re.Pattern[str]:
    return re.compile("|".join(f"(?P<{role}>{words})" for role, words in _WORDS.items()))


def plain(text: str) -> str:
    """Return a text in lower case and without accents."""
    if text.isascii():
        return text.lower()
    letters = unicodedata.normalize("NFKD", text)
    return "".join(c for c in letters if not unicodedata.combining(c)).lower()


def roles_of(text: str) -> tuple[str, ...]:
    """Return the role of each word in order; `UNKNOWN` stands for any that is not listed here.

    Examples
    --------
    >>> roles_of("SDO:ObstructiveApnea index")
    ('filler', 'obstructive', 'apnea', 'unknown')
    """
    text = re.sub(
        r"\b(clear|open)\W+(?=airway)|\b(mi[ck]ro)\W+(?=r?eveil|risv)", r"\1\2", plain(text)
    )
    text = re.sub(r"\b(w)/(o)\b|\b(\w)\.(\w)\b\.?", r"\1\2\3\4", text)  # "w/o", "O.A."
    text = re.sub(r"\b([ocm])(?=apnoe|apnea|hypopn|hyp\b)", r"\1 ", text)
    text = re.sub(r"\b(?:non?|nicht|sin|nao|niet) [ck]las+i?[fs]\w+", " ", text)  # Unclassified
    tokens = re.findall(r"[^\W_]+|\+", text)
    return tuple(
        role
        for token in tokens
        for role in _ROLES_OF_CODE.get(token) or _unglued(token) or (UNKNOWN,)
    )


@lru_cache(maxsize=4096)
def _unglued(token: str) -> tuple[str, ...] | None:
    """Split a token into known words, the longest first."""
    if not token or len(token) > _LONGEST_TOKEN:
        return None if token else ()
    for end in range(len(token), 2, -1):
        if (word := _word().fullmatch(token[:end])) and (rest := _unglued(token[end:])) is not None:
            return (str(word.lastgroup), *rest)
    return None


#: The label that we write for each event type.
LABEL_OF = {
    "obstructive": "Obstructive Apnea",
    "central": "Central Apnea",
    "mixed": "Mixed Apnea",
    "apnea": "Apnea",
    "hypopnea": "Hypopnea",
    "rera": "RERA",
}

_CLASSES = {"apnea", "hypopnea", "rera"}
_SUBTYPES = {"obstructive", "central", "mixed"}
_INITIALS = {"o": "obstructive", "c": "central", "m": "mixed"}
_IDLE = {"filler", "respiratory", "event"}

_NUMBER = r"\d{1,4}(?:[.,]\d{1,6})?"
#: What some programs write into each event's label: "- Dur: 12.5 sec.", "- Desat 87.0 %", "#12".
_MEASURED = re.compile(
    rf"(?i)[-,;(\[ ]{{1,4}}"
    rf"(?:(?:dur(?:ation|[ée]e)?|dauer)[.:= ]{{0,3}}{_NUMBER}(?: ?s(?:ec)?\b\.?)?"
    rf"|{_NUMBER} ?s(?:ec)?\b\.?|#\d+"
    rf"|(?:d[ée]sat\w*|(?:min )?s[ap]o2|nadir)[.:= ]{{0,3}}[1-9]\d\d?(?:[.,]\d+)? ?%?)[)\]]?"
)
_DURATION = re.compile(rf"(?i)\b(?:dur(?:ation|[ée]e)?|dauer)[.:= ]{{0,3}}({_NUMBER}) ?s(?:ec)?\b")
#: The rule by which a hypopnea was scored: "3%", "Hypopnea4", "1A".
_CRITERION = re.compile(
    rf"[<>=≥]*{_NUMBER} ?%(?: or arousal)?|(?<=pnea)[ _-]?[34]$|\b1[ab]\b|\b(?:s[ap])?o2\b"
    r"|\bn/a\b|(?<=aasm) ?(?:1999|20\d\d)|(?<=pnee) eveillante"
)
#: Before a bar, these are the family of the event that follows, and not its name.
_FAMILY = re.compile(r"(?i)^\s*(?:resp(?:iratory)?(?: events?)?|events?|arousals|stages)\s*\|")
#: Summaries and negations.
_NO_EVENT = re.compile(
    r"inde[xk]|indice|\b(?:ahi|iah|rdi|totale?|gesamt|totaal|count|anzahl|aantal|number|nombre"
    r"|numero|mean|average|longest|summary|free)\b|(?<!\ba)/ ?h(?:r|our)?\b|\bper hour"
    r"|[-:=] ?(?:no|none)$"
    r"|^\W*(?:no|not|non|nao|pas|aucune?|kein\w*|geen|nessun\w*|ningun\w*|nenhum\w*|without|sans"
    r"|ohne|sin|senza|sem|zonder)(?:\b|(?=apn|hyp|arousal))(?<!non(?=.(?:ob?str|rem)))"
)
_DOUBTFUL = re.compile("obs?|ma|mx|a[mcp]|ga|h[cmo]|gem|cnt?|[cz]en")
_HOUSEKEEPING = re.compile(r"recording(start|end)(s|time)?|(start|end)ofrecording|lights(on|off)")
#: An arousal that shows in the pulse, and not in the EEG.
_AUTONOMIC = re.compile(r"autonom|vegetat|sub.?[ck]orti|pleth|pulse?.?w|\b(?:pat|ptt|pwa|ppg)\b")
#: What laboratories score beside breathing events, arousals and stages.
_OTHER_FINDING = re.compile(
    r"des+at|entsat|s[ap]o2|snor|schnarch|ronfl|ronqu|russa|snurk|posi[tczs]|lage\b|supine|prone"
    r"|upright|^(?:left|right)$|arte?i?fa[ck]t|\bp?lms?\b|limb|\bleg|movement|mouvement|beweg|^body"
    r"|flow.?limit|periodic|cheyne|\b(?:csr|pb)\b|leak|(?:tachy|brady)[ck]ard|spindle|k.?complex"
    r"|arousal|brux|calib|^(?:possible|normal|none)\b|^note"
)


def compact(label: str) -> str:
    """Reduce a label to its lower-case letters and digits, without accents."""
    return re.sub(r"[^a-z0-9]", "", plain(label))


def stem(label: str) -> str:
    """Return a label without its channel, its description and one event's measurements.

    Examples
    --------
    >>> [stem(label) for label in ("Pause@@Resp nasal", "Pause|Pause", "Pause - Desat 87.0 %")]
    ['Pause', 'Pause', 'Pause']
    """
    name = re.split(r"@@|\|", _FAMILY.sub("", label))[0]
    return _MEASURED.sub("", name).strip() or label


def stated_seconds(label: str) -> float | None:
    """Return the duration that a label gives, as in ``Hypopnea - Dur: 12.5 sec.``."""
    found = _DURATION.search(label)
    return float(found[1].replace(",", ".")) if found else None


def denies_event(label: str) -> bool:
    """Tell a negation or a summary, such as ``No apnea`` or ``Apnea index``."""
    return bool(_NO_EVENT.search(plain(stem(label)).replace("_", " ")))


@lru_cache(maxsize=4096)
def _roles(label: str) -> tuple[str, ...]:
    if denies_event(label):
        return ()
    text = _CRITERION.sub(" ", plain(stem(label)))
    # Set off at the end of an event's name, an arousal is what followed the event.
    return roles_of(re.sub(r"(?: - |\()(?=arousal\W*$)", " with ", text) if "pn" in text else text)


@lru_cache(maxsize=4096)
def event_type(label: str) -> str | None:
    """Return the event type that a label names, or ``None`` if it is not a respiratory event.

    Examples
    --------
    >>> [event_type(label) for label in ("OA", "A. Centrale", "Ipopnea con arousal", "Snore")]
    ['obstructive', 'central', 'hypopnea', None]
    """
    roles = _roles(label)
    if "?" in stem(label):
        return None
    if compact(stem(label)) == "unclassified":
        return "apnea"
    if _spells_rera(label, set(roles) - _IDLE):
        return "rera"
    named = _without_consequences([role for role in roles if role not in _IDLE])
    words = set(named)
    if "a" in words:  # It is "apnea" in "A. Mixed" and "A", and an article or a grade elsewhere.
        alone = not words & _CLASSES and (len(words) > 1 or compact(stem(label)) == "a")
        words = words - {"a"} | {"apnea" if alone else "unknown"}
    if words & _CLASSES:
        words = {_INITIALS.get(word, word) for word in words}
    classes, subtypes = words & _CLASSES, words & _SUBTYPES
    if words - classes - subtypes or len(classes) > 1 or len(subtypes) > 1:
        return None
    return next(iter(classes - {"apnea"} or subtypes or classes), None)


def _spells_rera(label: str, words: set[str]) -> bool:
    if words == {"arousal", "rera"}:  # In "Arousal - RERA", a RERA that is listed too is the cause.
        return " - " not in label
    phrase = {"effort", "related", "arousal"}
    return phrase <= words <= phrase | {"rera", "cause", "a", "with", "apnea", "obstructive"} and (
        # Portuguese "ao" reads as the code of an obstructive apnea.
        "apnea" not in words or "apn" not in plain(label)
    )


def _without_consequences(roles: list[str]) -> list[str]:
    """Drop an ending such as "with desaturation or arousal".

    An arousal needs its "with", since "Hypopnea arousal" is also an arousal after a hypopnea.
    """
    for at, role in enumerate(roles):
        if role in ("with", "desaturation"):
            ending = set(roles[at:]) - {"with", "or", "o", "cause"}
            return roles[:at] if ending and ending <= {"desaturation", "arousal"} else roles
    return roles


def is_doubtful(label: str) -> bool:
    """Tell an event's code that in free text is as often something else: MA, a movement arousal."""
    text = compact(stem(label))
    return event_type(label) is not None and (len(text) == 1 or bool(_DOUBTFUL.fullmatch(text)))


def is_subtype(label: str) -> bool:
    """Tell a word such as ``Obstructive``, which may describe a hypopnea as well as an apnea."""
    return event_type(label) in _SUBTYPES and not set(_roles(label)) & {"apnea", "a"}


def is_arousal(label: str) -> bool:
    """Tell whether a label names an EEG arousal. A RERA is an event, and not one of these."""
    if event_type(label) or denies_event(label) or _AUTONOMIC.search(plain(label)):
        return False
    roles = _roles(label)
    if "arousal" in roles:
        before = set(roles[: roles.index("arousal")]) - _IDLE - {"cause", "desaturation"}
        if "related" in before:  # "Apnea-related arousal"
            return "unknown" not in before
        return not before
    return compact(label).startswith("arousal")


def is_housekeeping(label: str) -> bool:
    """Tell whether a label only marks the course of the recording."""
    return bool(_HOUSEKEEPING.fullmatch(compact(stem(label))))


def is_other_finding(label: str) -> bool:
    """Tell a label that is known to be no breathing event, such as a snore or a body position."""
    return bool(_OTHER_FINDING.search(plain(label).replace("_", " ")))


_SLEEP = "sleep|sommeil|schlaf|sueno|sonno|sono|slaap"
_STAGE = "stage|stade|stadium|stadio|estadio|estagio|etapa|fase|phase"
#: "Sleep stage", "Schlafstadium", "Stade de sommeil", "Fase del sonno" and the like.
_PREFIX = rf"(?:{_SLEEP})?(?:{_STAGE}|staging|hypnogram)(?:d[euio]?|del)?(?:{_SLEEP})?|(?:{_SLEEP})"
_WAKE = (
    "w|wk|wake|awake|wakefulness|wakestate|[sn]0|eveil(?:le)?|veille|wach(?:zustand)?|vigilia"
    "|despierto|veglia|sveglio|acordado|desperto|wakker|waak"
)
_DEPTH = (
    "light|deep|slowwave|sws|paradoxical|(?:lent)?(?:leger|profond)|lent|paradoxal|leicht(?:er)?"
    "|tief(?:er)?|traum|ligero|profundo|paradojico|mor|leggero|profondo|paradosso|leve|lichte?"
    "|diepe?"
)
_STAGE_NUMBER = "[1-4]|12|34|i{1,3}|iv"
_STAGE_LABEL = re.compile(
    rf"(?:sro|sdo)?(?P<prefix>{_PREFIX})?"
    rf"(?:(?P<wake>{_WAKE})"
    rf"|(?P<sleep>(?:[ns][1-4]){{1,2}}|[ns](?:12|34)|(?:n|non?|nao)?rem(?:sleep)?n?[1-4]?"
    rf"|nr[1-4]?|r|{_DEPTH})"
    rf"|(?P<code>[05n]|{_STAGE_NUMBER})"
    r"|(?P<unscored>unscored|notscored|unstaged|nostage|movementtime)"
    r"|(?P<other>movement|mt|m|[6-9]|u|unknown|undefined|indeterminate|arte?i?fa[ck]t|mouvement"
    r"|bewegung|beweging|movimi?ento|))"
    rf"(?:{_SLEEP})?(?:{_STAGE})?"
)
_ANNOUNCED = re.compile(rf"(?:sro|sdo)?(?:(?:{_SLEEP})(?:{_STAGE})|stage).{{1,16}}")
_NON_REM = "(?:nr?|s|(?:n|non?|nao)remn?)?"
#: Rechtschaffen and Kales' stages 3 and 4 are N3, and programs that count to 5 mean REM by it.
_STAGE_FORMS = {
    "N1": rf"{_NON_REM}1|i",
    "N2": rf"{_NON_REM}2|ii",
    "N3": rf"(?:{_NON_REM}[34])+|iii|iv|deep|slowwave|sws|.*prof[ou]ndo?|tief(?:er)?|diepe?",
    "REM": r"rem|r|5|parado.*|traum|mor",
}


@lru_cache(maxsize=1024)
def sleep_stage(label: str) -> str | None:
    """Return ``sleep``, ``wake`` or ``other`` for a sleep stage's label, else ``None``.

    ``other`` is a stage that is neither, such as movement time, and ``unknown`` is a label that
    says that it is a stage, and names none that is known.

    Examples
    --------
    >>> [sleep_stage(label) for label in ("Sleep stage N", "Éveil", "Sleep stage ?", "Snore")]
    ['sleep', 'wake', 'other', None]
    """
    text = _stage_text(label)
    match = _STAGE_LABEL.fullmatch(text)
    if match is None:
        return "unknown" if _ANNOUNCED.fullmatch(text) else None
    if match["wake"] or match["sleep"]:
        return "wake" if match["wake"] else "sleep"
    if not match["prefix"]:  # A bare digit or "Movement" could be anything.
        return "other" if match["unscored"] else None
    if match["code"]:
        # -1 is how several programs mark an epoch without a stage.
        return (
            "other" if re.search(r" -\d$", label) else "wake" if match["code"] == "0" else "sleep"
        )
    return "sleep" if re.fullmatch(_SLEEP, text) else "other"


@lru_cache(maxsize=1024)
def stage_name(label: str) -> str | None:
    """Return the one of `STAGES` that a label names, if it is sleep or wake."""
    if (state := sleep_stage(label)) != "sleep":
        return state if state == "wake" else None
    match = _STAGE_LABEL.fullmatch(_stage_text(label))
    depth = (match["sleep"] or match["code"] or "").replace("sleep", "") if match else ""
    return next(
        (name for name, forms in _STAGE_FORMS.items() if re.fullmatch(forms, depth)), "sleep"
    )


def _stage_text(label: str) -> str:
    text = re.sub("(?<=.)(?:auto(?:matic)?|manual)$|lent(?=n?[1-4])", "", compact(stem(label)))
    return text.replace("nonrapid", "nrapid").replace("rapideyemovement", "rem")
