/* Words that people take for the same: in another letter case, or with an accent as a character of
 * its own, as macOS writes it. */
#pragma once

#include "base/compat.h"

enum { KEY_LENGTH = 1024 };

/* The same text for all spellings of a word, which is cut if it is too long. */
const char *SpellingKey(const char *word, char key[KEY_LENGTH]);

bool AreSameWord(const char *a, const char *b);
