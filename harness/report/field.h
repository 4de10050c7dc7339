// Reads JSON that may come from a file: a field that is missing or of another type is empty.
#pragma once

#include <jansson.h>
#include <stdbool.h>

// Visits each element of the array `object[name]`.
// NOLINTBEGIN(bugprone-macro-parentheses)
#define FIELD_EACH(item, object, name)                                                             \
    for (size_t item##_index = 0; item##_index < field_count(object, name); item##_index++)        \
        for (json_t *item = json_array_get(json_object_get(object, name), item##_index); item;     \
             item = NULL)
// NOLINTEND(bugprone-macro-parentheses)

static inline const char *field_string(const json_t *value)
{
    return json_is_string(value) ? json_string_value(value) : "";
}

static inline const char *field_text(const json_t *object, const char *name)
{
    return field_string(json_object_get(object, name));
}

static inline json_int_t field_integer(const json_t *object, const char *name)
{
    return json_integer_value(json_object_get(object, name));
}

static inline double field_real(const json_t *object, const char *name)
{
    return json_number_value(json_object_get(object, name));
}

static inline bool field_flag(const json_t *object, const char *name)
{
    return json_is_true(json_object_get(object, name));
}

static inline size_t field_count(const json_t *object, const char *name)
{
    return json_array_size(json_object_get(object, name));
}

// Adds to a count, which starts at 0.
static inline void field_add(json_t *object, const char *name, json_int_t amount)
{
    json_object_set_new(object, name, json_integer(field_integer(object, name) + amount));
}

// An inner object, which starts empty.
static inline json_t *field_part(json_t *object, const char *name)
{
    if (!json_object_get(object, name))
        json_object_set_new(object, name, json_object());
    return json_object_get(object, name);
}
