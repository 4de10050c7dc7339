#include "machine/incident.h"

#include <stdarg.h>
#include <stdio.h>

struct incident incident;

struct incident *incident_note(enum incident_kind kind, site_t site, const char *format, ...)
{
    static struct incident scrap;
    if (incident.kind != INCIDENT_NONE)
        return &scrap;
    incident = (struct incident){.kind = kind, .site = site};
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(incident.what, sizeof incident.what, format, arguments);
    va_end(arguments);
    return &incident;
}
