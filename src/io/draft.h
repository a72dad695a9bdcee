/* The name under which a file is written before it replaces its target. No two drafts have the
 * same: runs may share a target, and an NFS client may take a name that it has seen for the old
 * file. Nothing here is collective. */
#pragma once

#include <limits.h>

enum { DRAFT_LENGTH = PATH_MAX + 64 };

/* TARGET.HOST-PROCESS-SERIAL.partial, in hexadecimal numbers. */
void DraftName(const char *target, char draft[DRAFT_LENGTH]);

/* Removes the target's drafts whose writer is gone. */
void DraftsClearStale(const char *target);
