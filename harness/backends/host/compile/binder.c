#include "backends/host/compile/binder.h"

#include <string.h>

// The tree's names, such as `main` and `exit`, mean something else to the compiler.
void bind_address(struct binder *binder, const char *field, const char *symbol)
{
    text_printf(&binder->declarations, "extern char tree_%s[] __asm__(\"%s\");\n", symbol, symbol);
    text_printf(&binder->fields, "    .%s = (void *)tree_%s,\n", field, symbol);
}

void bind_number(struct binder *binder, const char *field, long value)
{
    text_printf(&binder->fields, "    .%s = %ld,\n", field, value);
}

void bind_string(struct binder *binder, const char *field, const char *string)
{
    text_printf(&binder->fields, "    .%s = \"", field);
    for (const unsigned char *next = (const unsigned char *)string; *next; next++)
        text_printf(&binder->fields, *next < ' ' || strchr("\"\\?", *next) ? "\\%03o" : "%c",
                    *next);
    text_add(&binder->fields, "\",\n");
}
