"""What people and devices call the columns of a diabetes log. Patterns match squashed names (see `squash`)."""

from data_prep.readers.columns import names

# Squashing drops the marks of "グ".
GLUCOSE_WORD = "gluc|gluk|glyc|glyk|glic|blutzucker|bloodsugar|глюкоз|血糖|クルコース"
SENSOR_WORD = "cgm|sgv|egv|sensor|histori|interstitial|continuous|dexcom|libre|^sg"
METER_WORD = "finger|fpreading|(?<!para)meter|smbg|strip|capillar"
GLUCOSE_UNIT = "mgdl|mmol|мгдл|ммоль"
CARB_WORD = "carb|kohlenhydr|glucide|koolhydra|kolhydr|kulhydr|karbo|hiilihydr|hidratos|w.glowod|sacharid|углевод"
NOT_NUMERIC = "non+um|nichtnum|nonumer|naonum|nietnum|sinvalor|ickenum|ikkenum"
SERVING_WORD = "serving|portion|porci|porzion|porties|porc.es|racion|exchange|annos|annok|broteinheit|^[bk]e$"
# Intermediate-acting insulin (NPH) is among them: it too is background insulin, and not a decision about a meal.
LONG_ACTING_BRAND = (
    "glargin|detemir|degludec|icodec|isophan|nph|lantus|levemir|tresiba|toujeo|basaglar|semglee|rezvoglar|awiqli"
    "|insulatard|protaphan|humulin[ni](?![a-z])|novolinn(?![a-z])|insumanbasal|xultophy|soliqua|suliqua"
)
# "Prolongé" and "verlängert" on their own are words for an extended bolus.
LONG_ACTING = (
    "(?<!pro)long|(?<!ver)lang|lent[ae]|larga|(action|acc?ion|azione|acao)prolong|depot|basal|slow|pitka|d.ugo"
    f"|intermediate|持効|長時間|中間型|[長长]效|[長长]効|длит|продл|{LONG_ACTING_BRAND}"
)
RAPID_BRAND = "novorapid|novolog|humalog|fiasp|apidra|lyumjev|admelog|aspart|lispro|glulisin|actrapid"
RAPID_ACTING = (
    "rapid|fast|short|quick|regular|bol[ou]|meal|[ck]orre|schnell|kurz|snel|snabb|hurtig|nopea|szybk|rychl|быстр|коротк"
    f"|速効|速效|即効|短效|{RAPID_BRAND}"
)
INSULIN_KIND = (
    f"{LONG_ACTING_BRAND}|{RAPID_BRAND}|bolus|basal|acting|^(ins(ulin)?)?(long|slow|rapid|fast|short)(insulin)?$"
)
AUTOMATIC_BOLUS = "^(smb|supermicrobolus|auto(matic|mated)?(correction|bolus)+)$"
# Types of row whose glucose is not a sensor's reading.
NOT_SENSOR = (
    f"[ck]alib|alert|alarm|{METER_WORD}|imput|^m?bg(m|check)$|^mbg|^cal$"
    "|^manual(ly)?(entry|entered|reading|input|bg|glucose)?$"
)
# For naming the columns that were not used.
LOOKS_LIKE = {
    "insulin": f"insul|bol[ue][sx]|basal|dos(e|is|age)|inject|correction|{LONG_ACTING_BRAND}|{RAPID_BRAND}|инсулин"
    "|インスリン|胰岛素|smb(?!g)|^delivered",
    "food": f"{CARB_WORD}|meal|food|diet|snack|mahlzeit|comida|repas|^(cho|kh|ch)(g|gr|grams)?$",
    "glucose": f"{GLUCOSE_WORD}|{GLUCOSE_UNIT}|cgm|smbg|sugar|^(bg|cbg|sgv|mbg|egv)",
}
NOT_AN_AMOUNT = "time|date|zeit|duration|(type?|kind|source|status|method|model|number|units?of.*|[^p].id|tag|ts)$"
_NOT_A_VALUE = f"time|date|zeit|unit$|type|typ$|kind|flag|{NOT_NUMERIC}|target|ratio$|status"

# Columns that identify a device, the source of a dose, and the dose itself.
SERIAL_COLUMN = "^(pump|device)?serial(number|no)?$|^serie+n+umm?er$|^numerod[ei]serie$|^transmitterid$"
SOURCE_COLUMN = f"{SERIAL_COLUMN}|^(device(id|name)?|uploadid|enteredby|source(name)?|app)$"
DOSE_ID_COLUMN = "^(bolus(id|number|nummer|no)|(dose|injection|pump)id|syncidentifier)$"
# What stands in for a name that was taken out. Files that share it are not about one person.
NO_NAME = (
    "(x|0|anon(ym(ous|ized|ised|e)?)?|redacted|removed|deidentified|hidden|unknown|none|null|nan?"
    "|(first|last|sur)?name|first|last|patient|participant|subject|user)*"
)
# These three match the names of files, folders and sheets as they are written.
STREAM_WORDS = (
    "glucose|cgm|sgv|bg|sensor|pump|bolus(es)?|basal|insulin|carbs?|meals?|food|nutrition|activity|steps"
    "|heart[ _-]?rate|hr|sleep|entries|treatments|readings|manual|data"
)
KIND_WORDS = (
    f"{STREAM_WORDS}|glu[ck]o[sz][ae]?|glyc.mie|blood|sugar|carboh[a-z]+|kohlenhydrate|glucides|insulin[ae]|doses?"
    "|injections?|pens?|diet|diary|log(book)?s?|exports?|reports?|events|values|rates?|meter|smbg|exercise"
    "|finger ?sticks?|eda|acc|temp|and|csv|dexcom|clarity|g[4-7]|freestyle|libre(view)?|care ?link|medtronic|tandem"
    "|glooko|diasend|omnipod|tidepool|nightscout|xdrip|my ?sugr|mylife|blutzucker|mahlzeiten|bol[oi]s?|comidas|repas"
    "|pumpe|pompe|bomba|capteur|guardian|minimed|novo ?pen|in ?pen|t.?slim|ypsopump"
)
_MONTH = "(jan|febr?)(uary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|(sept?|nov|dec)(ember)?|oct(ober)?"
DATE_IN_NAME = (
    rf"(?<!\d)((19|20)\d\d[-_.]?[01]\d[-_.]?[0-3]\d|\d\d?[-_.]\d\d?[-_.]20\d\d|\d\d?({_MONTH})20\d\d)"
    rf"([ _T-]+\d\d([-_.:]?\d\d){{1,2}}$)?(?!\d)|(?<![a-z])((week|day|month|visit|period|part)[ _-]?\d+"
    rf"|({_MONTH})[ _-]?20\d\d|january|february|march|july|(septem|octo|novem|decem)ber)(?![a-z])"
)

TIME = names(
    "^(local|display|device|event)(date)?time(stamp)?$",
    "^(time|timestamp|datetime|dateandtime|ts)$",
    "timestamp|datetime|zeitstempel|horodat|tijdstempel|tidsst|aikaleima|sellodetiempo|marca(detiempo|temporal)",
    "^(uhr)?zeit(punkt)?$|^(hora|heure|ora|tijd|tid|czas|время|时间|clock|timeofday|epoch|createdat|start(time)?)$",
    "time|epoch|fecha|datum|date|^dataeh?ora|(bg|bolus|basal|meal|activity|sleep)ts$|^(t|dt|when|data|day)$",
    never="zone|offset|^end|end(time|date)?$|birth|transmitter|duration|update|timeinrange",
)

SUBJECT = names("^(subject|patient|participant|person|user|pt|subj|usubj|paciente|proband)(id|code|number|no|name)?$")

LOG_COLUMNS = {
    "subject": names(*SUBJECT.ranked, "^p?id$"),
    "time": TIME,
    "date": names("^(date|day|datum|fecha|data|jour|tag|dia|дата|日期)$", "date$"),
    "glucose": names(
        "^(cgm|sgv|egv|gl|sg|cbg)$|^(cgm|sensor)(glucose|reading|value|mgdl)",
        f"({GLUCOSE_WORD}).*mgdl$",
        f"^(blood)?({GLUCOSE_WORD})[a-z]{{0,5}}(value|level|reading|wert)?$",
        f"{GLUCOSE_WORD}|cgm",
        "^(bg|bgl|bz|bs|glu|sugar)(value|level|reading|mgdl|mmoll?)?$",
        GLUCOSE_UNIT,
        never=f"{_NOT_A_VALUE}|units$|rate|trend|change|delta|keto|ceto|finger|strip|calib|input|glucide|mgdlmin|index",
    ),
    "glucose_unit": names("^(glucose|bg|cgm)?units?$|^einheit$"),
    "bolus_type": names("^(bolus|insulin)(type?|kind)$"),
    "basal": names("^basal(rate)?(uhr?)?$", "basal", never=f"{_NOT_A_VALUE}|total|temp|percent"),
    "bolus": names(
        "totalbolus|bolustotal",
        "^bolus(dose|amount|volume|insulin|size)?(delivered)?(u|iu|units)?$",
        "bolus",
        "^(rapid|fast|short)(acting)?insulin|^insulin[ae]?(dose|delivered|value|amount)?(u|iu|units)?$|^dose$",
        never=f"{_NOT_A_VALUE}|duration|minutes|onboard|{LONG_ACTING}|prob|auto",
    ),
    "carbs": names(
        f"({CARB_WORD}).*(g|grams?|gramm|input|size)$",
        f"{CARB_WORD}|^(cho|kh|be|ke)(g|gr)?$",
        "^(meal|food)(g|grams|size)?$",
        never=f"{_NOT_A_VALUE}|onboard|bolus|insulin|verhaltnis",
    ),
    "duration": names("duration|dauer|duree|duracion|durata|^duur", never="sleep|basal|exercis|activ|work"),
    "mode": names("^(device|pump)mode$"),
    "heart_rate": names("^(heartrate|hr|pulse?|bpm)(bpm)?$", "heartrate|herzfrequenz", never="rest|variab"),
    "steps": names("^(steps?|stepcount|schritte|pasos)$"),
    "gsr": names("^(gsr|eda)$|galvanic"),
    "skin_temperature": names("skintemp"),
    "air_temperature": names("(air|ambient)temp"),
    "acceleration": names("^acceleration$"),
    "hypo_event": names("^hypoevent$"),
    "sleep": names("^a?sleep(ing|quality)?$"),
    "work": names("^work(intensity)?$"),
    "exercise": names("^exercise(intensity)?$"),
    "event_type": names("^(event|record|data|entry)?(type|kind)$|^(event|variable|parameter|measure|metric)$"),
    "value": names("^(value|amount|reading|result|level|wert|valor|valeur)s?$"),
}
