#include "io/spelling.h"

#include "io/text.h"

#include <locale.h>
#include <wchar.h>
#include <wctype.h>

/* For each combining mark of Unicode, the small letters that have it, each before the letter
 * without it: Latin, Greek, Cyrillic and kana. */
static const struct {
  uint32_t mark;
  const wchar_t *pairs;
} accents[] = {
    {0x0300, L"àaèeìiòoùuѐеѝиầâằăềêồôờơừưỳy"},
    {0x0301, L"áaéeíióoúuýyćcĺlńnŕrśsźzΐϊάαέεήηίιΰϋόούυώωѓгќкấâắăếêốôớơứư"},
    {0x0302, L"âaêeîiôoûuĉcĝgĥhĵjŝsŵwŷyậạệẹộọ"},
    {0x0303, L"ãañnõoĩiũuẫâẵăẽeễêỗôỡơữưỹy"},
    {0x0304, L"āaēeīiōoūu"},
    {0x0306, L"ăaĕeğgĭiŏoŭuйиўуặạ"},
    {0x0307, L"ċcėeġgżz"},
    {0x0308, L"äaëeïiöoüuÿyϊιϋυёеїі"},
    {0x0309, L"ảaẩâẳăẻeểêỉiỏoổôởơủuửưỷy"},
    {0x030a, L"åaůu"},
    {0x030b, L"őoűu"},
    {0x030c, L"čcďděeľlňnřršsťtžzǎaǐiǒoǔu"},
    {0x031b, L"ơoưu"},
    {0x0323, L"ạaẹeịiọoợơụuựưỵy"},
    {0x0326, L"șsțt"},
    {0x0327, L"çcģgķkļlņnŗrşsţt"},
    {0x0328, L"ąaęeįiųu"},
    {0x3099, L"がかぎきぐくげけごこざさじしずすぜせぞそだたぢちづつでてどとばはびひぶふ"
             L"べへぼほゔうゞゝガカギキグクゲケゴコザサジシズスゼセゾソダタヂチヅツデテ"
             L"ドトバハビヒブフベヘボホヴウ"},
    {0x309a, L"ぱはぴひぷふぺへぽほパハピヒプフペヘポホ"},
};

/* A byte that starts no character of UTF-8 is taken for Latin-1. */
static uint32_t NextCharacter(const char **cursor) {
  const unsigned char *at = (const unsigned char *)*cursor;
  const unsigned more = (*at >= 0xc2) + (*at >= 0xe0) + (*at >= 0xf0);
  uint32_t code = *at & (0x3fU >> more);
  unsigned k = 1;
  for (; k <= more && (at[k] & 0xc0U) == 0x80; k++) code = code << 6U | (at[k] & 0x3fU);
  const bool whole = more && k > more;
  *cursor += whole ? k : 1;
  return whole ? code : *at;
}

static uint32_t SmallLetter(uint32_t code) {
  static locale_t unicode;
  if (code < 0x80) return code >= 'A' && code <= 'Z' ? code - 'A' + 'a' : code;
  if (!unicode) unicode = newlocale(LC_CTYPE_MASK, "C.UTF-8", (locale_t)0);
  /* By way of the capital, the micro sign becomes mu, and a final sigma the usual one. */
  return unicode ? towlower_l(towupper_l(code, unicode), unicode) : code;
}

/* Takes the last accent off the letter and returns it, or 0 if there is none. A Korean syllable
 * likewise loses its last letter. */
static uint32_t TakeAccent(uint32_t *letter) {
  enum { SYLLABLES = 0xac00, INITIALS = 19, VOWELS = 21, FINALS = 28 };
  const uint32_t syllable = *letter - SYLLABLES;
  if (syllable < INITIALS * VOWELS * FINALS) {
    const uint32_t final = syllable % FINALS;
    *letter = final ? *letter - final : 0x1100 + syllable / (VOWELS * FINALS);
    return final ? 0x11a7 + final : 0x1161 + syllable / FINALS % VOWELS;
  }
  for (int k = 0; *letter >= 0x80 && k < COUNT(accents); k++) {
    for (const wchar_t *pair = accents[k].pairs; *pair; pair += 2) {
      if ((uint32_t)pair[0] != *letter) continue;
      *letter = (uint32_t)pair[1];
      return accents[k].mark;
    }
  }
  return 0;
}

const char *SpellingKey(const char *word, char key[KEY_LENGTH]) {
  enum { MOST_ACCENTS = 2, LONGEST_LETTER = 4 * (1 + MOST_ACCENTS) };
  char *to = key;
  while (*word && to + LONGEST_LETTER < key + KEY_LENGTH) {
    uint32_t letter = SmallLetter(NextCharacter(&word));
    uint32_t marks[MOST_ACCENTS];
    int count = 0;
    while (count < MOST_ACCENTS && (marks[count] = TakeAccent(&letter))) count++;
    to += EncodeUtf8(letter == 0xa0 ? ' ' : letter, to);
    while (count) to += EncodeUtf8(marks[--count], to);
  }
  *to = 0;
  return key;
}

bool AreSameWord(const char *a, const char *b) {
  char keys[2][KEY_LENGTH];
  return !strcmp(SpellingKey(a, keys[0]), SpellingKey(b, keys[1]));
}
