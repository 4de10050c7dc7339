#include "machine/incident.h"

#include <stdarg.h>
#include <stdio.h>

bool incident_note(struct incident *incident, enum incident_kind kind, site_t site,
                   const char *format, ...)
{
    if (incident->kind != INCIDENT_NONE)
        return false;
    *incident = (struct incident){.kind = kind, .site = site};
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(incident->what, sizeof incident->what, format, arguments);
    va_end(arguments);
    return true;
}
