# @package model
experts: [burr, burr, burr, burr]
