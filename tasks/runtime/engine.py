from tasks.orchestration import unrecorded as unrecorded  # moved
