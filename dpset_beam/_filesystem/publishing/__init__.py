"""The one way to publish a store, a table or an export. docs/design/publishing.md explains it.

A run writes its files into a staging folder of its own, and one atomic step then makes them the
result: a rename for a `File`, and a conditional write of the manifest for a `Folder`.

Any process may stall or die at any point, and no lock is held against it. It is fenced instead.
Whatever a run puts in place is linked or copied from a file that is already there, so once that
source is removed the run can change nothing more.
"""

from dpset_beam._filesystem.publishing.file import File, FileRun
from dpset_beam._filesystem.publishing.folder import MARKER, Folder, FolderRun, FolderState
from dpset_beam._filesystem.publishing.staging import Staged, WriteConflictError, new_job
