package calendar

import (
	"strings"

	"lmmd/internal/dataset/lex"
)

// monthNames holds English, German, French, Spanish, Italian, Portuguese and Dutch names.
var monthNames = numbered(
	"jan january januar jänner janv janvier ene enero gen gennaio janeiro januari",
	"feb february februar févr fév février febrero febbraio fev fevereiro februari",
	"mar march mär mrz märz mars marzo março mrt maart",
	"apr april avr avril abr abril aprile",
	"may mai mayo mag maggio maio mei",
	"jun june juni juin junio giu giugno junho",
	"jul july juli juil juillet julio lug luglio julho",
	"aug august août ago agosto augustus",
	"sep sept september septembre septiembre set settembre setembro",
	"oct october okt oktober octobre octubre ott ottobre out outubro",
	"nov november novembre noviembre novembro",
	"dec december dez dezember déc décembre dic diciembre dicembre dezembro",
)

var romanQuarters = numbered("i", "ii", "iii", "iv")

var periodNames = map[string]Unit{
	"q": Quarter, "qtr": Quarter, "quarter": Quarter, "quartal": Quarter, "t": Quarter, "k": Quarter,
	"h": Half, "half": Half, "s": Half, "sem": Half, "semester": Half, "halbjahr": Half, "trimestre": Quarter,
	"m": Month, "monat": Month, "quart": Quarter, "month": Month, "w": Week, "wk": Week, "week": Week, "kw": Week,
}

// annualWords stand for the whole year in a list of its parts.
var annualWords = map[string]bool{
	"a": true, "a1": true, "a01": true, "ann": true, "annual": true, "annual average": true, "annual avg": true, "average": true,
	"avg": true, "year": true, "total": true, "jahr": true, "jahresdurchschnitt": true, "insgesamt": true,
}

var fillers = lex.SetOf("st nd rd th of de er at 年 月 日 년 월 일 mon tue tues wed thu thur thurs fri sat sun " +
	"monday tuesday wednesday thursday friday saturday sunday")

// numbered maps each word of the first list to 1, of the second to 2, and so on.
func numbered(lists ...string) map[string]int {
	index := map[string]int{}
	for i, list := range lists {
		for _, word := range strings.Fields(list) {
			index[word] = i + 1
		}
	}
	return index
}
