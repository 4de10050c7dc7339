// Where builds are kept between runs. The caller frees each path.
#pragma once

// The one that the user's environment names. It need not exist.
char *cache_folder_usual(void);

// One among the temporary files, for when that cannot be written to. Code is loaded from a cache,
// so this is NULL if anybody else could have written to it.
char *cache_folder_spare(void);
