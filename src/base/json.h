/* Values for a JSON report. */
#pragma once

#include <jansson.h>
#include <math.h>
#include <stdio.h>

static inline json_t *JsonReal(double value) {
  return isfinite(value) ? json_real(value) : json_null();
}

static inline json_t *JsonWhole(double value) {
  return json_integer((json_int_t)value);
}

/* JSON is UTF-8, and a file name need not be. */
static inline json_t *JsonText(const char *text) {
  json_t *valid = json_string(text);
  char ascii[8192];
  if (valid) return valid;
  (void)snprintf(ascii, sizeof ascii, "%s", text);
  for (char *at = ascii; *at; at++) {
    if ((unsigned char)*at > 127) *at = '?';
  }
  return json_string(ascii);
}

/* An option's text as the number or flag that it spells, if it does. */
static inline json_t *JsonOfOption(const char *text) {
  json_t *value = json_loads(text, JSON_DECODE_ANY, NULL);
  if (json_is_number(value) || json_is_boolean(value)) return value;
  json_decref(value);
  return text[0] ? JsonText(text) : json_null();
}

typedef struct {
  const char *name;
  json_t *value;
} JsonField;

/* The object takes the values. */
static inline json_t *JsonAdd(json_t *object, int count, const JsonField *fields) {
  for (int k = 0; k < count; k++) json_object_set_new(object, fields[k].name, fields[k].value);
  return object;
}
