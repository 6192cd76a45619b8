"""The expression language of model files. It is parsed and interpreted, never executed."""

from jaxrel.app.expressions.expression import Expression
from jaxrel.app.expressions.scope import Scope, circular
from jaxrel.app.expressions.syntax import Source, is_name, names_in
