// The report as one HTML page without scripts, which loads nothing else.
#pragma once

#include "report/source.h"

#include <jansson.h>

// `no_source` says why `files` is empty, if it is.
void page_campaign(struct text *out, const json_t *history, const source_list *files,
                   const char *no_source);

// `class` has "campaigns": histories, each with a "name".
void page_class(struct text *out, const json_t *class);

// "3 findings", "no findings", "inconclusive" or "failed". The caller frees it.
char *page_verdict(const json_t *history);
