#include "io/names.h"

#include "base/fault.h"
#include "io/spelling.h"

#include <jansson.h>

/* Jansson's object serves as the hash table. */
static void IndexFree(json_t **index) {
  json_decref(*index);
}

#define INDEX(name) __attribute__((cleanup(IndexFree))) json_t *name = json_object()

/* -1 if the key is absent. */
static int64_t IndexGet(const json_t *index, const char *key) {
  return json_integer_value(json_object_get(index, key)) - 1;
}

static PetscErrorCode IndexSet(json_t *index, const char *key, int64_t value) {
  return json_object_set_new_nocheck(index, key, json_integer(value + 1))
             ? Fail(PETSC_COMM_SELF, PETSC_ERR_MEM, "out of memory")
             : PETSC_SUCCESS;
}

Names NamesOfList(const char *const *list) {
  Names names = {0, list};
  while (list && list[names.count]) names.count++;
  return names;
}

static const char *Unmarked(const char *name) {
  return name + strspn(name, "'#% ");
}

bool AreSameName(const char *a, const char *b) {
  return AreSameWord(Unmarked(a), Unmarked(b));
}

bool IsInterceptName(const char *name) {
  return AreSameName(name, "(Intercept)") || AreSameName(name, "Intercept") ||
         AreSameName(name, "const");
}

static const char *KeyOf(const char *name, bool exact, char key[KEY_LENGTH]) {
  return exact ? name : SpellingKey(Unmarked(name), key);
}

/* The index has the first free place with each key, and `next` the one after each place. */
static PetscErrorCode PairRest(Names wanted, Names offered, bool exact, Pairing *pairing) {
  INDEX(index);
  SCRATCH(pool);
  char buffer[KEY_LENGTH];
  int64_t *next = NULL;
  PetscCall(PoolNew(&pool, offered.count, &next));
  for (int64_t k = offered.count - 1; k >= 0; k--) {
    if (pairing->taken[k] || !offered.texts[k]) continue;
    const char *key = KeyOf(offered.texts[k], exact, buffer);
    next[k] = IndexGet(index, key);
    PetscCall(IndexSet(index, key, k));
  }
  for (int64_t k = 0; k < wanted.count; k++) {
    if (pairing->places[k] >= 0) continue;
    const char *key = KeyOf(wanted.texts[k], exact, buffer);
    const int64_t place = pairing->places[k] = IndexGet(index, key);
    if (place < 0) continue;
    pairing->taken[place] = true;
    pairing->count++;
    PetscCall(IndexSet(index, key, next[place]));
  }
  return PETSC_SUCCESS;
}

PetscErrorCode NamesPair(Pool *pool, Names wanted, Names offered, Pairing *pairing) {
  *pairing = (Pairing){0};
  PetscCall(PoolNew(pool, wanted.count, &pairing->places));
  PetscCall(PoolNew(pool, offered.count, &pairing->taken));
  for (int64_t k = 0; k < wanted.count; k++) pairing->places[k] = -1;
  PetscCall(PairRest(wanted, offered, true, pairing));
  return PairRest(wanted, offered, false, pairing);
}

PetscErrorCode NamesNumber(Names words, double *numbers, int64_t *distinct) {
  INDEX(index);
  char key[KEY_LENGTH];
  *distinct = 0;
  for (int64_t k = 0; k < words.count; k++) {
    int64_t number = IndexGet(index, SpellingKey(words.texts[k], key));
    if (number < 0) PetscCall(IndexSet(index, key, number = ++*distinct));
    if (numbers) numbers[k] = (double)number;
  }
  return PETSC_SUCCESS;
}
