format: 1
extends: merge
name: merge-switch
description: MERGE in continuous time, with at most one switch of each control
control: {method: bang-bang, switches: 1}
