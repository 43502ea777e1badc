variable "region" {
  description = "The AWS region of the cluster and the bucket."
  type        = string
}

variable "bucket" {
  description = "The name of the new bucket."
  type        = string

  validation {
    condition     = can(regex("^[a-z0-9][a-z0-9-]{1,61}[a-z0-9]$", var.bucket))
    error_message = "Use 3 to 63 lower-case letters, digits and hyphens. A dot would break the bucket's HTTPS address."
  }
}

variable "cluster" {
  description = "The name of an existing EKS cluster that has an IAM OIDC provider."
  type        = string
}

variable "namespace" {
  description = "The Kubernetes namespace of the Helm release."
  type        = string
  default     = "burnsev"
}

variable "release" {
  description = "The name of the Helm release."
  type        = string
  default     = "burnsev"

  validation {
    condition     = length(var.release) <= 30
    error_message = "The chart keeps only 30 characters of it."
  }
}

variable "public_read" {
  description = "Let anyone read the products, as STAC Browser needs. Listing and the service's own records stay private."
  type        = bool
  default     = false
}

variable "cors_origins" {
  description = "With public_read, the origins whose pages may read the products."
  type        = list(string)
  default     = ["*"]
}

variable "keep_replaced_days" {
  description = "How long a replaced or deleted file can be restored."
  type        = number
  default     = 30
}

variable "imagery_buckets" {
  description = "Other buckets that the service may read, such as sentinel-cogs, usgs-landsat or one that holds fires."
  type        = list(string)
  default     = []
}
