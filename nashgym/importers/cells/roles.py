"""What a column's name says that it holds, including the columns that survey tools add."""

import re
from enum import Enum

from nashgym.importers.cells.text import is_marked, tidy

# The names that survey tools give, in lower case and without spaces and punctuation.
_RESPONSE_ID = re.compile(r"(?:response|respondent|submission|worker|participant)id")
_TOOLS_OWN = re.compile(
    "|".join(
        [
            _RESPONSE_ID.pattern,
            # Qualtrics
            r"durationinseconds|recordeddate|ipaddress|location(?:latitude|longitude|accuracy)"
            r"|recipient(?:firstname|lastname|email)|external(?:data)?reference|userlanguage"
            r"|distributionchannel|q(?:recaptcha|relevantid|totalduration|ballotbox)\w*",
            # SurveyMonkey, Alchemer and Typeform
            r"collectorid|customdata\d*|timestarted|datesubmitted|networkid",
            # LimeSurvey and SoSci Survey
            r"submitdate|lastpage|startlanguage|interviewtime|questnnr|maxpage|timesum|timersi",
            # Microsoft Forms, REDCap, KoboToolbox and oTree
            r"completiontime|quizfeedback|redcap\w+|submissiontime|participant(?:code|idinsession)",
            # Mechanical Turk and Prolific
            r"hitid|worktimeinseconds|timetaken|totalapprovals",
        ]
    )
)
# Elsewhere these may name an item or an agent.
_PLAIN_WORDS = re.compile(
    r"progress|finished|status|duration|completed?|latitude|longitude|age|gender|consent"
)
_ONLY_IN_AN_EXPORT = re.compile(
    r"(?:start|end)(?:date|time)?|started|responsetype|seed|token|datestamp|ipaddr|refurl|language"
    r"|email(?:address)?|(?:first|last)name|totalpoints|totaltime|lastmodifiedtime|sc\d+"
    r"|\w+(?:firstclick|lastclick|pagesubmit|clickcount|complete)|(?:group|question)time\w*"
    r"|serial|ref|mode|time\d{3}|lastdata|qviewer|missing|missrel|degtime|validationstatus"
    r"|submittedby|version|playeridingroup|(?:group)?idinsubsession|subsessionroundnumber"
    r"|(?:participant|session)(?:label|code|isbot|isdemo|visited|payoff|(?:indexin|max)page\w*)"
    r"|reward|maxassignments|\w+inseconds|\w+approvalrate"
)
# Longer headings are prose, such as the texts of a survey's questions.
_LONGEST_NAME = 100


class Role(Enum):
    TIME = "a time"
    PERIOD = "a period or time"
    ITEM = "an item label"
    LABEL = "an id or label"
    AGENT = "an agent's name"
    VALUE = "a value"
    SUPPLY = "a supply"
    SUMMARY = "a summary"
    WEIGHT = "a weight or a budget"
    QUANTITY = "a property of the item"


_ID = r"(?: ?(?:id|name|no|nr|number|label|index))?"
UNITS = (
    r"kgs?|kilos?|kilo(?:gram|gramme)s?|grams?|lbs?|pounds?|oz|ounces?|tons?|tonnes?|lit(?:re|er)s?"
    r"|ml|gallons?|m[23³]|kwh|mwh|pcs|pieces|boxes|crates|cases|pallets|portions|servings|meals"
    r"|usd|eur|gbp|chf|dollars|euros"
)
_PATTERNS = {
    Role.TIME: r"time|time ?stamp|date|date ?time|ts|datum|(?:uhr)?zeit|fecha|hora|heure",
    Role.PERIOD: r"t|year|yr|jahr|quarter|month|week|day|hour|minute|second|round|step|period"
    r"|secs?|seconds|ms|unix(?: ?time)?"
    r"|epoch|when|tick|arrival|time ?step|.+ (?:at|time|timestamp|date|year)|(?:time|timestamp) .+",
    Role.ITEM: rf"(?:item|good|product|impression|auction|lot|movie){_ID}",
    Role.AGENT: rf"(?:agent|user|buyer|bidder|advertiser|recipient|player|who){_ID}",
    Role.VALUE: r"values?|val|valuation|utility|bids?|rating|score",
    Role.SUPPLY: r"supply|supplies",
    Role.LABEL: r"#|no|nr|num|row|key|code|sku|zip|seq|name|label|title|notes?|comments?|idx|uid"
    r"|description|unnamed[ \d]+|(?:index |unnamed \d+ )?level \d+|row ?names?"
    r"|(?:.+ )?(?:id|index|number|code|no|nr|num)|id .+"
    r"|[ug]uid|row labels|(?:order|row|record|event|request|session|customer|case)(?:id|no|num)",
    Role.SUMMARY: r"(?:grand |sub ?|row )?totals?|sum|summe|gesamt(?:ergebnis)?|mean|average",
    Role.WEIGHT: r"(?:agent )?(?:weights?|budgets?|entitlements?)",
    Role.QUANTITY: r"predictions?|prices?|costs?|quantit(?:y|ies)|qty|stock|units?|capacit(?:y|ies)"
    r"|amount|order|customer|client|account|count|size|volume|mass|menge|anzahl|gewicht|preis"
    rf"|rank(?:ing)?|(?:rank|choice|pref|preference) ?\d+|\w+ choice|{UNITS}",
}
_ROLES = re.compile("|".join(f"(?P<{role.name}>{words})" for role, words in _PATTERNS.items()))
_WORD_BREAK = re.compile(r"(?<=[a-z])(?=(?:I[dD]|At|No|Num)$)|[\W_]+")
_WITH_UNIT = re.compile(rf"\b(?:{UNITS})\b")
# The row numbers of SAS, Stata, SPSS and data.table. A bare N or I may name an agent.
_ROW_NUMBER = re.compile(r"_n_?|_?obs_?|\$?casenum|\.i", re.IGNORECASE)
_UNIT = re.compile(r" ?[(\[][^()\[\]]*[)\]]$")


def has_unit(heading: str) -> bool:
    """Return whether a heading names a unit of measure, as 'net_kg' and 'Size (lbs)' do."""
    words = _WORD_BREAK.sub(" ", tidy(heading)[:_LONGEST_NAME]).casefold()
    return not is_marked(heading) and bool(_WITH_UNIT.search(words))


def role_of(heading: str) -> Role | None:
    if is_marked(heading) or len(heading) > _LONGEST_NAME:
        return None
    name = _UNIT.sub("", tidy(heading))
    if _ROW_NUMBER.fullmatch(name):
        return Role.LABEL
    words = name if name == "#" else _WORD_BREAK.sub(" ", name).strip().casefold()
    found = _ROLES.fullmatch(words)
    return Role[found.lastgroup] if found and found.lastgroup else None


def is_response_id(heading: str) -> bool:
    return bool(_RESPONSE_ID.fullmatch(squashed(heading)))


def shows_export(heading: str) -> bool:
    """Return whether only a survey tool would give a column this name."""
    return bool(_TOOLS_OWN.fullmatch(squashed(heading)))


def may_describe_response(heading: str) -> bool:
    """Return whether it is a word such as Progress, which proves nothing by itself."""
    return bool(_PLAIN_WORDS.fullmatch(squashed(heading)))


def is_bookkeeping(heading: str) -> bool:
    """Return whether a column of this name, in a survey's export, holds no answers."""
    is_tools = shows_export(heading) or _ONLY_IN_AN_EXPORT.fullmatch(squashed(heading))
    return bool(is_tools) or may_describe_response(heading)


def squashed(heading: str) -> str:
    """Return the name in lower case, without spaces and punctuation. A marked name gives none."""
    if is_marked(heading) or len(heading) > _LONGEST_NAME:
        return ""
    return re.sub(r"[\W_]+", "", heading).casefold()
