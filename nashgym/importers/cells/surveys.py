"""The columns that survey tools put beside the answers, known by their names."""

import re

from nashgym.importers.cells.text import is_marked

# All names are in lower case, without spaces and punctuation.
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
# Longer headings are the texts of questions.
_LONGEST_NAME = 100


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
